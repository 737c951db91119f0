"""Writing the cells that need no run: skipped ones, and those that repeat a stored run."""

import numpy as np

from flows.cells import SKIPPED, cell_without_result
from flows.plan.work import MethodWork, Work
from store.cells import GroupWriter

CELLS_AT_ONCE = 20_000


def fill_without_runs(work: Work, group: GroupWriter) -> bool:
    """Write the work's skipped and repeated cells. Returns whether there were any."""
    for cells, message in work.skips:
        for start in range(0, len(cells), CELLS_AT_ONCE):
            group.write(cells[start : start + CELLS_AT_ONCE], cell_without_result(SKIPPED, message))
    for part in work.methods:
        step = max(1, CELLS_AT_ONCE // len(part.offsets))
        for start in range(0, len(part.copies), step):
            span = slice(start, start + step)
            _repeat(work, part, part.copies[span], part.sources[span], group)
    return bool(work.skips) or any(len(part.copies) for part in work.methods)


def _repeat(
    work: Work, part: MethodWork, sets: np.ndarray, sources: np.ndarray, group: GroupWriter
) -> None:
    cells, origins = sets[:, None] + part.offsets, sources[:, None] + part.offsets
    stored, is_open = work.finished.ravel()[origins], work.open.ravel()[cells]
    counted = np.zeros_like(stored)
    counted[stored] = ~group.read(origins[stored], ["repeat"])["repeat"]
    rows = np.arange(len(sets))
    source = group.read(origins[rows, (stored.astype(int) + counted).argmax(axis=1)])
    # A crash can leave a run's repeats stored without the one cell that counts it.
    is_counted = counted.any(axis=1) | (work.proof_sources(sets, part.offsets) >= 0)
    repeat = is_counted[:, None] | (is_open.cumsum(axis=1) > 1)
    group.write(
        cells[is_open],
        {name: column[np.nonzero(is_open)[0]] for name, column in source.items()}
        | {"repeat": repeat[is_open]},
    )
