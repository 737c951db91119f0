"""The field's own text layouts, which hold a whole network: CAB's and AP's."""

from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from instances.errors import InputError
from instances.files.grid import Grid
from instances.files.nodes import Nodes
from instances.files.number_format import BLANK, NUMBER, TEXT
from instances.files.table import Caution, Table
from instances.files.vocabulary import role_of
from instances.limits import MAX_NODES, check_node_count
from instances.names import quoted
from instances.options import option_hint

_AP_TRAILER = 4  # p, then the collection, transfer and distribution factors


@dataclass
class Classic:
    matrices: list[Grid]
    nodes: Nodes | None = None
    factors: dict[str, float] = field(default_factory=dict)
    is_headed: bool = True  # False where the file does not vouch for flows coming first
    layout: str = "two matrices"


def is_sized_pair(grid: Grid) -> bool:
    """Whether the first number stands alone, above that many pairs of rows of that many numbers."""
    numbers = grid.count(NUMBER)
    rows = np.flatnonzero((numbers > 0) & (grid.count(TEXT) == 0))
    if not len(rows) or numbers[rows[0]] != 1:
        return False
    size = np.nanmax(grid.values[rows[0]])
    lengths = numbers[rows[1:]]
    if len(lengths) > 2 * size > 4 and size.is_integer():  # the AP layout may go on for many rows
        points, flows = np.split(lengths[: 2 * int(size)], 2)
        if (points == 2).all() and (flows == size).all():
            return True
    if len(lengths) == size and (lengths == 2 * size).all():
        return True
    return bool(len(lengths) - 2 * size in (0, 1, _AP_TRAILER) and numbers.max() == size)


def as_classic(grid: Grid) -> Classic | None:
    """The network in a file that starts with its size, or that holds two bare matrices."""
    numbers, filled = grid.count(NUMBER), (grid.kind != BLANK).sum(axis=1)
    all_numbers = np.flatnonzero(numbers == filled)
    if not len(all_numbers):
        return None
    top, bottom = all_numbers[0], np.flatnonzero(numbers)[-1] + 1
    grid, top, bottom, word = _without_word_after_size(grid, int(top), int(bottom))
    rows = grid.part(slice(top, bottom)).compact()
    lengths = (rows.kind != BLANK).sum(axis=1)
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
    has_points = len(lengths) > size and (lengths[:size] == 2).all()
    is_ap = total - size * (size + 2) in (0, *(_AP_TRAILER + k * size for k in range(3)))
    has_ap_lines = has_points and size > 2 and lengths[size] != 2
    if is_ap and has_ap_lines:
        classic = _ap(rows, size, lengths)
    elif total == 2 * size * size and not has_ap_lines:
        classic = _two_tables(rows, size, lengths)
    elif rows.height == 2 * size and rows.width == size:
        classic = Classic([rows.part(slice(size)), rows.part(slice(size, None))])
    elif is_ap and (lengths.max(initial=1) == 1 or (has_points and size == 2)):
        classic = _ap(rows, size, lengths)
    else:
        _refuse_count(rows, size, lengths, has_points)
    if (role_of(word) or [None])[0] in ("distance", "time"):
        classic.is_headed = False
    return classic


def _without_word_after_size(grid: Grid, top: int, bottom: int) -> tuple[Grid, int, int, str]:
    """The grid without a word beside its size or under it, its rows of numbers, and the word."""
    numbers, texts = grid.count(NUMBER), grid.count(TEXT)
    if top + 2 < bottom and (numbers[top], numbers[top + 1], texts[top + 1]) == (1, 0, 1):
        word = " ".join(grid.row_texts(top + 1)).strip()
        grid, bottom = grid.part(np.arange(grid.height) != top + 1), bottom - 1
    elif top and numbers[top - 1] == 1 and grid.kind[top - 1, 0] == NUMBER:
        size, total = grid.values[top - 1, 0], numbers[top:].sum()
        counts = (2 * size * size, size * (size + 2), size * (size + 2) + _AP_TRAILER)
        if not 2 < size <= MAX_NODES or total not in counts or bottom - top < 2 * size:
            return grid, top, bottom, ""
        word, top = " ".join(grid.row_texts(top - 1)[1:]).strip(), top - 1
        grid = replace(grid, kind=grid.kind.copy())
        grid.kind[top, 1:] = BLANK
    else:
        return grid, top, bottom, ""
    notes = (*grid.notes, f"{quoted(word)} after the size is left out")
    return replace(grid, notes=notes), top, bottom, word


def _two_tables(rows: Grid, size: int, lengths: np.ndarray) -> Classic:
    """Two tables of size² values: one after the other, side by side, or value by value.

    The lines' lengths say which. Distances are symmetric or have a diagonal of their own, so
    the values can speak against that.
    """
    order = np.arange(2 * size * size)
    arrangements = {
        "two matrices": order.reshape(2, size, size),
        "two columns": order.reshape(size, size, 2).transpose(2, 0, 1),
        "two matrices side by side": order.reshape(size, 2, size).transpose(1, 0, 2),
    }
    layout = "two matrices"
    if (lengths == 2).all() and size > 2:
        layout = "two columns"
    elif (lengths == 2 * size).all():
        layout = "two matrices side by side"
    values = rows.values[rows.kind != BLANK]

    def fits(layout: str) -> bool:
        return any(_could_be_distances(values[at]) for at in arrangements[layout])

    stacked = arrangements["two matrices"]
    is_usual = layout == "two matrices" and not all(values[at.diagonal()].any() for at in stacked)
    if not (is_usual or fits(layout)) and (rivals := list(filter(fits, arrangements))):
        if rivals != ["two matrices"]:
            raise InputError(
                f"{rows.source}: flows and distances seem to alternate, but not as the lines are "
                "laid out; write one matrix under the other, or a flow and a distance on each line"
            )
        layout = "two matrices"
    if layout == "two matrices":
        return Classic([_cut(rows, start, (size, size)) for start in (0, size * size)])
    row, column = np.nonzero(rows.kind != BLANK)
    source = f"{rows.source}, in the table that starts on line {rows.row_numbers[0]}"
    numbers = np.arange(size) + 1
    picked = (
        [array[row[at], column[at]] for array in (rows.cells, rows.kind, rows.values)]
        for at in arrangements[layout]
    )
    grids = [Grid(source, a, b, c, numbers, numbers, notes=rows.notes) for a, b, c in picked]
    return Classic(grids, layout=layout)


def _could_be_distances(matrix: np.ndarray) -> bool:
    others = matrix[~np.eye(len(matrix), dtype=bool)]
    stands_out = (matrix.diagonal() == matrix[0, 0]).all() and (others != matrix[0, 0]).mean() > 0.9
    is_symmetric = len(matrix) > 2 and (matrix == matrix.T).all() and (others > 0).mean() > 0.9
    return bool(stands_out or is_symmetric)


def _ap(rows: Grid, size: int, lengths: np.ndarray) -> Classic:
    """Coordinates and flows, then perhaps p and three factors, fixed costs, and capacities."""
    points = _cut(rows, 0, (size, 2))
    points.refuse_first(~np.isfinite(points.values), "is not a finite number")
    table = Table(rows.source, "x and y in the AP layout", np.arange(size), points.place)
    nodes = Nodes(table, {}, points.values)
    flows, tail = lengths[size : 2 * size], lengths[2 * size :]
    if (flows == size).mean() > 0.5 and (odd := flows != size).any():
        row = size + int(odd.argmax())
        raise InputError(f"{rows.place(row)}: {lengths[row]} values, not {size}")
    classic = Classic([_cut(rows, 2 * size, (size, size))], nodes)
    start, total = size * (size + 2), int(lengths.sum())
    if total == start:
        return classic
    trailer = _cut(rows, start, (_AP_TRAILER, 1))
    trailer.refuse_first(~trailer.is_amount())
    p, collection, transfer, distribution = trailer.values[:, 0].tolist()
    classic.factors = {"collection": collection, "distribution": distribution}
    table.notes.append(f"its p = {p:g} and α = {transfer:g} are not used: give them to the model")
    starts = range(start + _AP_TRAILER, total, size)
    is_row = (flows == size).all() and tail[0] == size > _AP_TRAILER
    if starts and (is_row or not p.is_integer() or p > size or transfer > 1):
        raise InputError(
            f"{trailer.place(0)}: p and the collection, transfer and distribution factors must "
            "stand here, between the flows and the fixed costs"
        )
    for name, first in zip(("fixed_cost", "capacity"), starts, strict=False):
        column = _cut(rows, first, (size, 1))
        column.refuse_first(~column.is_amount())
        nodes.columns[name] = column.values[:, 0]
        table.notes.append(f"{size} values from row {column.row_numbers[0]} on are column {name}")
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


def _refuse_count(rows: Grid, size: int, lengths: np.ndarray, has_points: bool) -> NoReturn:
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
        f"CAB layout has {2 * size * size:,}, and the AP layout {size * (size + 2):,}, then 4 "
        f"factors, {size:,} fixed costs and {size:,} capacities, as far as it goes"
    )


def check_usual_order(source: str, first: np.ndarray, second: np.ndarray) -> None:
    """These layouts have flows before distances. Stop where the numbers put that in doubt."""
    if np.isinf(first).any():  # only distances may be infinite
        refuse_order(source, "flows usually come first, but here the first values hold inf")
    if np.isinf(second).any():
        return
    # Distances may have a large number on the diagonal. Any other diagonal is that of flows.
    apart = first * ~np.eye(len(first), dtype=bool)
    if first.diagonal().any():
        if np.ptp(first.diagonal()) == 0 and first[0, 0] > apart.max():
            refuse_order(source, "flows usually come first, but that diagonal suits distances")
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


def check_distances(body: Grid, clear_diagonal: bool, notes: list[str]) -> None:
    """Doubt a matrix that has nothing of distances: its values may have been cut up wrongly."""
    values = np.where(np.isfinite(body.values), body.values, 0)
    apart = values * ~np.eye(len(values), dtype=bool)
    if not values.diagonal().any() or _could_be_distances(values) or _is_nearly_metric(apart):
        return
    doubt = (
        "the values that would be the distances have no zero diagonal, no symmetry and no "
        "triangle inequality: are they in the CAB layout, with none lost or added?"
    )
    if not clear_diagonal:
        raise InputError(f"{body.place(0)}: {doubt}")
    notes.append(Caution(doubt))


def refuse_order(source: str, doubt: str) -> None:
    raise InputError(f"{source}: {doubt}; {option_hint('first', 'flow', 'distance')}")


def _is_nearly_metric(matrix: np.ndarray) -> bool:
    sample = matrix[:: len(matrix) // 60 + 1, :: len(matrix) // 60 + 1] / (matrix.max() or 1)
    shortcuts = sample[:, :, None] + sample[None] < 0.98 * sample[:, None, :]
    return not matrix.diagonal().any() and shortcuts.mean() < 0.01
