"""The field's own text layouts, which hold a whole network: CAB's and AP's."""

from dataclasses import dataclass, field

import numpy as np

from instances.errors import InputError
from instances.files.grid import Grid
from instances.files.nodes import Nodes
from instances.files.spelling import BLANK, NUMBER, TEXT
from instances.files.table import Table
from instances.limits import check_node_count
from instances.options import option_hint

_AP_TRAILER = 4  # p, then the collection, transfer and distribution factors


@dataclass
class Classic:
    matrices: list[Grid]
    nodes: Nodes | None = None
    factors: dict[str, float] = field(default_factory=dict)
    is_headed: bool = True  # False for two matrices with no size above them, so in no known order


def is_sized_pair(grid: Grid) -> bool:
    """Whether the first number stands alone, above that many pairs of rows of that many numbers."""
    numbers = grid.count(NUMBER)
    rows = np.flatnonzero((numbers > 0) & (grid.count(TEXT) == 0))
    if not len(rows) or numbers[rows[0]] != 1:
        return False
    size = np.nanmax(grid.values[rows[0]])
    return bool(len(rows) - 1 - 2 * size in (0, 1, _AP_TRAILER) and numbers.max() == size)


def as_classic(grid: Grid) -> Classic | None:
    """The network in a file that starts with its size, or that holds two bare matrices."""
    numbers, filled = grid.count(NUMBER), (grid.kind != BLANK).sum(axis=1)
    all_numbers = np.flatnonzero(numbers == filled)
    if not len(all_numbers):
        return None
    top, bottom = all_numbers[0], np.flatnonzero(numbers)[-1] + 1
    rows, lengths = grid.part(slice(top, bottom)).compact(), filled[top:bottom]
    if lengths[0] != 1:
        size = rows.width
        if rows.height == 2 * size and (lengths >= size - 1).all() and not numbers[:top].any():
            halves = [rows.part(slice(size)), rows.part(slice(size, None))]
            return Classic(halves, is_headed=False)
        return None
    claimed = rows.values[0][rows.kind[0] == NUMBER][0]
    if not (np.isfinite(claimed) and claimed >= 2 and claimed.is_integer()):
        return None
    size = int(claimed)
    check_node_count(size, rows.place(0))
    rows, lengths = rows.part(slice(1, None)), lengths[1:]
    total = int(lengths.sum())
    if (
        size <= rows.height <= size + 1
        and rows.width >= size
        and total < min(2 * size * size, size * (size + 2))
    ):
        return None  # one matrix under its size
    if rows.height == 2 * size and rows.width == size:
        return Classic([rows.part(slice(size)), rows.part(slice(size, None))])
    has_points = len(lengths) > size and (lengths[:size] == 2).all()
    if total == 2 * size * size:
        return Classic([_cut(rows, start, (size, size)) for start in (0, size * size)])
    if (has_points or lengths.max(initial=1) == 1) and total - size * (size + 2) in (
        0,
        _AP_TRAILER,
    ):
        return _ap(rows, size, total)
    _refuse_count(rows, size, lengths, has_points)
    return None


def _ap(rows: Grid, size: int, total: int) -> Classic:
    points = _cut(rows, 0, (size, 2))
    points.refuse_first(~np.isfinite(points.values), "is not a finite number")
    table = Table(rows.source, "x and y in the AP layout", np.arange(size), points.place)
    classic = Classic([_cut(rows, 2 * size, (size, size))], Nodes(table, {}, points.values))
    if total > size * (size + 2):
        trailer = _cut(rows, total - _AP_TRAILER, (_AP_TRAILER, 1))
        trailer.refuse_first(~trailer.is_amount())
        p, collection, transfer, distribution = trailer.values[:, 0].tolist()
        classic.factors = {"collection": collection, "distribution": distribution}
        table.notes.append(
            f"its p = {p:g} and α = {transfer:g} are not used: give them to the model"
        )
    return classic


def _cut(rows: Grid, start: int, shape: tuple[int, int]) -> Grid:
    """The next cells in reading order as a grid, however the lines are wrapped."""
    filled = rows.kind != BLANK
    row, column = (axis[start : start + shape[0] * shape[1]] for axis in np.nonzero(filled))
    row, column = row.reshape(shape), column.reshape(shape)
    if (row == row[:, :1]).all() or shape[1] == 1:
        numbers = rows.row_numbers[row[:, 0]], rows.column_numbers[column[0]]
        source = rows.source
    else:
        lengths = filled[row[0, 0] : row[-1, -1] + 1].sum(axis=1)
        is_row_a_line = len(lengths) == shape[0] and lengths.sum() == row.size
        if is_row_a_line or (lengths == shape[1]).mean() > 0.5:
            odd = int(row[0, 0] + (lengths != shape[1]).argmax())
            raise InputError(f"{rows.place(odd)}: {filled[odd].sum()} values, not {shape[1]}")
        numbers = np.arange(shape[0]) + 1, np.arange(shape[1]) + 1
        source = f"{rows.source}, in the matrix that starts on line {rows.row_numbers[row[0, 0]]}"
    picked = (array[row, column] for array in (rows.cells, rows.kind, rows.values))
    return Grid(source, next(picked), next(picked), next(picked), *numbers, notes=rows.notes)


def _refuse_count(rows: Grid, size: int, lengths: np.ndarray, has_points: bool) -> None:
    if not rows.height:
        raise InputError(f"{rows.source} holds one number, not a network")
    expected = np.full(rows.height, size)
    if has_points:
        expected[:size] = 2
        expected[2 * size :] = lengths[2 * size :]
    odd = lengths != expected
    if 0 < odd.mean() < 0.5:
        row = int(odd.argmax())
        raise InputError(f"{rows.place(row)}: {lengths[row]} values, not {expected[row]}")
    raise InputError(
        f"{rows.place(rows.height - 1)}: {lengths.sum():,} values follow a size of {size:,}; the "
        f"CAB layout has {2 * size * size:,}, and the AP layout {size * (size + 2):,} or 4 more"
    )


def check_usual_order(source: str, first: np.ndarray, second: np.ndarray) -> None:
    """These layouts have flows before distances. Stop where the numbers put that in doubt."""
    if first.diagonal().any():
        return
    symmetric = [np.allclose(matrix, matrix.T) for matrix in (first, second)]
    if not _is_nearly_metric(second):
        in_doubt = _is_nearly_metric(first) or second.diagonal().any() or symmetric == [True, False]
    else:
        # Among four nodes or fewer, flows often obey the triangle inequality by chance.
        in_doubt = _is_nearly_metric(first) and len(first) > 4 and symmetric != [False, True]
    if in_doubt:
        refuse_order(
            source, "flows usually come first, but here the first values could be distances"
        )


def refuse_order(source: str, doubt: str) -> None:
    raise InputError(f"{source}: {doubt}; {option_hint('first', 'flow', 'distance')}")


def _is_nearly_metric(matrix: np.ndarray) -> bool:
    sample = matrix[:: len(matrix) // 60 + 1, :: len(matrix) // 60 + 1] / (matrix.max() or 1)
    shortcuts = sample[:, :, None] + sample[None] < 0.98 * sample[:, None, :]
    return not matrix.diagonal().any() and shortcuts.mean() < 0.01
