"""Whether a grid is a long list of pairs, and which of its columns is which."""

import re

import numpy as np

from instances.errors import InputError
from instances.files.grid import Grid
from instances.files.margins import MOST_TITLE_ROWS
from instances.files.pairs import PairList
from instances.files.spelling import BLANK, NUMBER, TEXT
from instances.files.totals import without_total_row
from instances.files.vocabulary import end_named, label_named, role_of
from instances.names import index_by_name, name_key

_UNPARTED_ROW = re.compile(r"[^:;,\t]+([;,\t])[^;,\t]+\1[\d.,]+")
_MOST_COLUMNS, _SAMPLE_ROWS = 60, 400


def as_pair_list(grid: Grid) -> PairList | None:
    """The list that the grid holds, or None if it is laid out otherwise."""
    if grid.width < 3 or grid.count(NUMBER).max() > _MOST_COLUMNS or not grid.count(NUMBER).any():
        return None
    grid = without_total_row(grid)
    # A last row of two names lacks its value; a footnote has one cell, or is parted at spaces.
    filled = (grid.kind != BLANK).sum(axis=1)
    data = (grid.count(NUMBER) > 0) | ((filled > 1) & (not grid.spaced))
    bottom = np.flatnonzero(data)[-1] + 1
    for row in range(bottom, min(grid.height, bottom + _SAMPLE_ROWS)):
        if _UNPARTED_ROW.fullmatch(grid.cells[row, 0]):
            raise InputError(f"{grid.place(row, 0)}: this row is not parted as the others are")
    grid = grid.part(slice(bottom))
    return _with_named_ends(grid) or _with_leading_ends(grid)


def _with_named_ends(grid: Grid) -> PairList | None:
    head = grid.part(slice(min(MOST_TITLE_ROWS, grid.height - 1)))
    for row in np.flatnonzero((head.count(NUMBER) == 0) & (head.count(TEXT) > 2)).tolist():
        headings = grid.row_texts(row)
        ends = [end_named(heading) for heading in headings]
        if "origin" not in ends or "destination" not in ends or not _is_head_of_data(grid, row):
            continue
        origin, destination = ends.index("origin"), ends.index("destination")
        body = grid.part(slice(row + 1, None)).without_units(origin)
        if _is_matrix(headings, body.part(slice(_SAMPLE_ROWS)), origin, destination):
            return None
        others = [
            column
            for column, heading in enumerate(headings)
            if column not in (origin, destination)
            and (not ends[column] or role_of(heading))
            and not label_named(heading)
        ]
        return _headed(grid.part([row]), body, origin, destination, others)
    return None


def _is_matrix(headings: list[str], rows: Grid, origin: int, destination: int) -> bool:
    """A matrix's nodes may be called I and J, and its corner may say From and To."""
    if len(set(map(name_key, headings)) & set(rows.column_keys(0)) - {""}) > 1:
        return True
    could_be_square = max(2, rows.width - 2) <= rows.height <= rows.width + 1
    if len(headings[origin]) > 1 or not could_be_square:
        return False
    others = [column for column in range(rows.width) if column not in (origin, destination)]
    return not _repeats_its_nodes(rows.part(columns=[origin, destination, *others]))


def _is_head_of_data(grid: Grid, row: int) -> bool:
    """A title may also say `from` and `to`, but it has not the width of the rows below it."""
    filled = (grid.kind[row : row + 2] != BLANK).sum(axis=1)
    return not grid.spaced or (filled[0] == filled[1] and (grid.kind[row + 1] == NUMBER).any())


def _headed(head: Grid, body: Grid, origin: int, destination: int, others: list[int]) -> PairList:
    headings = head.row_texts(0)
    beyond = np.arange(body.width) > np.flatnonzero(head.kind[0] != BLANK)[-1]
    body.refuse_first((body.kind != BLANK) & beyond, "stands beyond the last heading")
    numeric = [c for c in others if headings[c] and (body.kind[:, c] == NUMBER).any()]
    kept = numeric or [column for column in others if headings[column]][:1]
    if not kept:
        raise InputError(f"{head.place(0)}: the list has no column of values")
    index_by_name([headings[c] for c in kept], lambda index: head.place(0, kept[index]))
    return PairList(body, origin, destination, {headings[c]: c for c in kept}, is_headed=True)


def _with_leading_ends(grid: Grid) -> PairList | None:
    """A list without `from` and `to` above it has them in its first two columns."""
    is_number = grid.kind == NUMBER
    extent = grid.width - (grid.kind != BLANK)[:, ::-1].argmax(axis=1)
    width = int(np.bincount(extent[is_number.any(axis=1)]).argmax())
    if width < 3:
        return None
    fits = (grid.kind[:, :2] != BLANK).all(axis=1) & (grid.kind[:, 2:width] != TEXT).all(axis=1)
    fits &= is_number[:, 0] == is_number[:, 1]
    if is_number[fits, 0].sum() * 2 > fits.sum():
        fits &= is_number[:, 0]
    if not (fits & (extent == width)).any():
        return None
    top = int((fits & (extent == width)).argmax())
    sample = grid.part(slice(top, top + _SAMPLE_ROWS))
    nodes = {*sample.column_keys(0), *sample.column_keys(1)} - {""}
    while top and set(grid.row_keys(top - 1)[:2]) <= nodes:
        top -= 1  # a row with a faulty value, or with none
    body = grid.part(slice(top, None))
    above = grid.part(slice(top))
    if (above.count(NUMBER) > np.maximum(1, 2 * above.count(TEXT))).any():
        return None  # rows of numbers that are no pairs
    if not _repeats_its_nodes(body.part(slice(_SAMPLE_ROWS), slice(width))):
        return None
    body.refuse_first(
        (body.kind != BLANK) & (np.arange(grid.width) >= width), "stands beyond the other rows"
    )
    values = list(range(2, width))
    if top and not is_number[top - 1].any():
        headings = [text for text in grid.row_texts(top - 1) if text]
        roles = [text for text in headings if role_of(text)]  # as in AMPL's `param: W C :=`
        if len(roles) == len(values) > 1 and len(set(roles)) == len(roles):
            return PairList(body, 0, 1, dict(zip(roles, values, strict=True)), is_headed=True)
        if len(headings) == extent[top - 1] == width and not grid.spaced:
            return _headed(grid.part([top - 1]), body, 0, 1, values)
    return PairList(body, 0, 1, {str(body.column_numbers[c]): c for c in values}, is_headed=False)


def _repeats_its_nodes(rows: Grid) -> bool:
    """Whether the first two columns name nodes again and again, as a matrix's would not."""
    origins, destinations = rows.column_keys(0), rows.column_keys(1)
    if rows.height == 1 and (rows.kind[0, :2] == NUMBER).any():
        return False
    size = len({*origins, *destinations})
    if (rows.kind[:, :2] == TEXT).mean(axis=0).min() > 0.5:
        return origins != destinations and size < 2 * rows.height
    ids = rows.values[:, :2]
    if not (ids == np.round(ids)).mean() > 0.8:
        return False
    pairs = len(set(zip(origins, destinations, strict=True)))
    if rows.height > 2 * rows.width:
        return size < 1.5 * rows.height
    whole = (size * size, size * (size - 1), size * (size - 1) // 2, size * (size + 1) // 2)
    is_matrix = rows.height == rows.width and not np.nan_to_num(rows.values.diagonal()).any()
    if rows.height > rows.width + 1 and size < rows.height - 1:
        return pairs >= rows.height - 1 and size <= rows.width + 1
    return pairs == rows.height and pairs in whole and not is_matrix
