"""Writing the cells that need no run: skipped ones, and those that show a stored run."""

import numpy as np

from flows.cells import SKIPPED, cell_without_result
from flows.plan.work import MethodWork, Work
from store.cells import GroupWriter

CELLS_AT_ONCE = 20_000


def settle(work: Work, group: GroupWriter) -> None:
    for cells, message in work.skips:
        for start in range(0, len(cells), CELLS_AT_ONCE):
            group.write(cells[start : start + CELLS_AT_ONCE], cell_without_result(SKIPPED, message))
    for part in work.methods:
        step = max(1, CELLS_AT_ONCE // len(part.offsets))
        for start in range(0, len(part.copies), step):
            _copy(work, part, part.copies[start : start + step], group)


def _copy(work: Work, part: MethodWork, sets: np.ndarray, group: GroupWriter) -> None:
    cells = sets[:, None] + part.offsets
    stored, is_open = work.finished.ravel()[cells], work.open.ravel()[cells]
    counted = np.zeros_like(stored)
    counted[stored] = ~group.read(cells[stored], ["repeat"])["repeat"]
    rows = np.arange(len(sets))
    source = group.read(cells[rows, (stored.astype(int) + counted).argmax(axis=1)])
    # A crash can leave a run's repeats stored without the one cell that counts it.
    repeat = counted.any(axis=1)[:, None] | (is_open.cumsum(axis=1) > 1)
    group.write(
        cells[is_open],
        {name: column[np.nonzero(is_open)[0]] for name, column in source.items()}
        | {"repeat": repeat[is_open]},
    )
