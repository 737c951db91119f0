"""Rows and columns of totals, known by their label or by their sums."""

import numpy as np

from instances.files.grid import Grid
from instances.files.spelling import BLANK, NUMBER
from instances.files.vocabulary import is_total


def without_total_row(grid: Grid) -> Grid:
    """Without the last row of numbers, if its label calls it a total."""
    with_numbers = np.flatnonzero(grid.count(NUMBER))
    if len(with_numbers) > 1:
        last = with_numbers[-1]
        if any(is_total(grid.text(last, column)) for column in range(min(3, grid.width))):
            return grid.part(np.arange(grid.height) != last).compact()
    return grid


def without_total_column(grid: Grid) -> Grid:
    with_numbers = np.flatnonzero((grid.kind == NUMBER).any(axis=0))
    if len(with_numbers) > 1:
        last = with_numbers[-1]
        headings = np.flatnonzero(grid.kind[:, last] != BLANK)[:3]
        if any(is_total(grid.text(row, last)) for row in headings):
            return grid.part(columns=np.arange(grid.width) != last).compact()
    return grid


def ends_in_sums(values: np.ndarray) -> bool:
    """Whether the last row is the sum of the others, as far as rounded figures can show."""
    if len(values) < 3 or not values.size or not np.isfinite(values[-1]).any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums, stated = np.nansum(values[:-1], axis=0), np.nan_to_num(values[-1])
        return bool(stated.any() and np.allclose(sums, stated, rtol=2e-3, atol=0))
