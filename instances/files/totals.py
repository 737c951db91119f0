"""Rows and columns of totals, known by their label or by their sums."""

from typing import Any

import numpy as np

from instances.errors import InputError
from instances.files.grid import Grid
from instances.files.number_format import BLANK, NUMBER
from instances.files.table import Caution, is_count
from instances.files.vocabulary import is_total
from instances.wording import counted

_ROUNDING = 2e-3


def without_totals(grid: Grid) -> Grid:
    """A matrix without its labelled totals. A node called Sum is told by the 0 in its corner."""
    rows = np.flatnonzero(grid.count(NUMBER))
    if not len(rows):
        return grid
    last_row = grid.values[rows[-1]][grid.kind[rows[-1]] == NUMBER]
    narrower = _without_total_column(grid)
    is_square = narrower is not grid and _is_total_row(grid, rows[-1])
    if is_square and last_row[-1] == 0 and grid.kind[rows[-1], -1] == NUMBER and last_row.any():
        return grid
    return without_total_row(narrower)


def without_total_row(grid: Grid) -> Grid:
    """Without the last row of numbers, if its label calls it a total."""
    with_numbers = np.flatnonzero(grid.count(NUMBER))
    if len(with_numbers) > 1:
        last = with_numbers[-1]
        if _is_total_row(grid, last):
            return grid.part(np.arange(grid.height) != last).compact()
    return grid


def _without_total_column(grid: Grid) -> Grid:
    with_numbers = np.flatnonzero((grid.kind == NUMBER).any(axis=0))
    if len(with_numbers) > 1:
        last = with_numbers[-1]
        headings = np.flatnonzero(grid.kind[:, last] != BLANK)[:3]
        if any(is_total(grid.text(row, last)) for row in headings):
            _refuse_lost_total(grid, last)
            return grid.part(columns=np.arange(grid.width) != last).compact()
    return grid


def _refuse_lost_total(grid: Grid, column: int) -> None:
    """In a row that lost a cell, the total stands where the last value should."""
    lacks_total = (grid.count(NUMBER) > 2) & (grid.kind[:, column] == BLANK)
    for row in np.flatnonzero(lacks_total).tolist():
        *values, last = grid.values[row][grid.kind[row] == NUMBER].tolist()
        is_heading = is_count([f"{v:g}" for v in (*values, last)], in_order=False)
        if last >= sum(values[1:]) and not is_heading and not _is_total_row(grid, row):
            raise InputError(f"{grid.place(row, column)}: the row is short; a value is missing")


def _is_total_row(grid: Grid, row: int) -> bool:
    return any(is_total(grid.text(row, column)) for column in range(min(3, grid.width)))


def stated_totals(grid: Grid, trimmed: Grid, body: Grid) -> np.ndarray | None:
    """The totals under the body's columns, from the row of the grid that trimming took away."""
    rows = np.flatnonzero(
        ~np.isin(grid.row_numbers, trimmed.row_numbers) & (grid.count(NUMBER) > 0)
    )
    if not len(rows):
        return None
    return grid.values[rows[-1], np.searchsorted(grid.column_numbers, body.column_numbers)]


def total_note(lines: np.ndarray, stated: np.ndarray, line: str = "", at: Any = ()) -> str:
    """A note that each line of values adds up to its stated total, or a caution that one does not.

    `line` is the word for a line in the file, and `at` holds their numbers there.
    """
    values = np.where(np.isfinite(lines), lines, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        sums = values.sum(axis=1)
        # Each figure is off by half its last place at most, and many such errors partly cancel.
        count = np.count_nonzero(values, axis=1)
        rounding = _last_place(values) * np.minimum(count / 2, 1.2 * np.sqrt(count))
        differs = np.abs(sums - stated) > rounding + _last_place(stated) / 2 + 1e-9 * sums
    totals = counted(int(np.isfinite(stated).sum()), f"{line} total".strip())
    if not differs.any():
        return f"{totals} checked and left out"
    worst = int(np.where(differs, np.abs(sums - stated), 0).argmax())
    where = f"{line} {at[worst]} adds" if line else "the values add"
    others = f" ({differs.sum():,} of {totals} differ)" if len(stated) > 1 else ""
    return Caution(
        f"{where} up to {sums[worst]:,.10g}, but the stated total is {stated[worst]:,.10g}"
        f"{others}: is a row or a value lost?"
    )


def _last_place(values: np.ndarray) -> float:
    """The unit to which the figures seem rounded, such as 0.01."""
    finite = values[np.isfinite(values)]
    return next((10.0**-d for d in range(7) if (finite.round(d) == finite).all()), 0.0)


def ends_in_sums(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others, as far as rounded figures can show."""
    if len(values) < 3 or not values.size or not np.isfinite(values[-1]).any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums, stated = np.nansum(values[:-1], axis=0), np.nan_to_num(values[-1])
        return bool(stated.any() and np.allclose(sums, stated, rtol=_ROUNDING, atol=0))


def sums_fill_a_lost_row(square: np.ndarray) -> bool:
    """Whether the table is square only because it ends in totals and has lost a row.

    The totals then exceed the sums, but for the column in which the lost row had its diagonal 0,
    and from that row on the diagonal lies one column to the right.
    """
    if len(square) < 3 or not square[-1, -1] > 0:
        return False
    rows, stated = np.nan_to_num(square[:-1]), square[-1]
    lost = int(np.argmax(np.append(rows.diagonal() != 0, True)))
    with np.errstate(over="ignore", invalid="ignore"):
        sums = rows.sum(axis=0)
        return bool(
            not rows.diagonal(1)[lost:].any()
            and (stated >= sums * (1 - _ROUNDING)).all()
            and np.isclose(sums[lost], stated[lost], rtol=_ROUNDING, atol=0)
        )
