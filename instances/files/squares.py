"""The values of a square block of cells: its diagonal, its gaps, and triangles made whole."""

import numpy as np

from instances.errors import InputError
from instances.files.grid import Grid
from instances.files.spelling import BLANK, DASHES, NUMBER
from instances.files.table import Wanted
from instances.options import option_hint

MIRRORED = "triangle of a symmetric matrix"


def _is_placeholder(text: str) -> bool:
    """What people put where a node meets itself."""
    return not text.strip(DASHES) or text in ("x", "X", "×", "*", ".")


def missing_hint(wanted: Wanted) -> str:
    if wanted.role != "flow":
        return ""
    return f"; if what is left out means no flow, {option_hint('missing', 'zero')}"


def square_values(body: Grid, wanted: Wanted, may_grow: bool) -> tuple[np.ndarray, str]:
    """The matrix, and what its layout is called.

    With `may_grow`, a triangle may have been written without its diagonal and be one node larger.
    """
    size = body.height
    lower = np.tri(size, dtype=bool)
    diagonal = np.eye(size, dtype=bool)
    empty = _empty_cells(body)
    _refuse_slipped_row(body, empty)
    # Each triangle as it lies in the file: its cells, its diagonal, and whether it is the lower.
    triangles = [(lower, diagonal, True), (lower.T, diagonal, False)]
    pushed_left = lower[::-1]
    if size > 1 and (body.kind != BLANK)[pushed_left].all():
        triangles.insert(0, (pushed_left, np.tile(np.arange(size) == 0, (size, 1)), False))
    # Of two nodes' flows, a blank is more likely a lost value than half of the matrix.
    could_be_triangle = size > 2 or (size == 2 and (wanted.is_separation or wanted.size == 3))
    for used, own, is_lower in triangles if could_be_triangle else ():
        if _is_unused(body, ~used, empty, wanted):
            grows = may_grow and _lacks_diagonal(body.values[own], wanted)
            values = checked_amounts(body, own & (not grows), wanted, used)[used]
            return _mirrored(values, size + grows, is_lower, strict=grows), MIRRORED
    return checked_amounts(body, diagonal, wanted), "matrix"


def _refuse_slipped_row(body: Grid, empty: np.ndarray) -> None:
    """A row that lost a cell can end in the diagonal's zero one place early, and look complete."""
    blank = np.flatnonzero(body.kind.diagonal() == BLANK)
    if len(blank) == 1 and (row := blank[0]) > 0 and body.height > 2:
        before = body.values[row, row - 1] == 0 or empty[row, row - 1]
        if before and body.kind[row, row - 1] != BLANK and (body.kind[row, row:] == BLANK).all():
            raise InputError(f"{body.place(row, row)}: the row is short; a value is missing")


def _empty_cells(body: Grid) -> np.ndarray:
    empty = body.kind == BLANK
    marked = ~empty & (body.kind != NUMBER)
    texts = body.cells[marked].tolist()
    placeholders = set(filter(_is_placeholder, set(texts)))
    empty[marked] = [text in placeholders for text in texts]
    return empty


def _is_unused(body: Grid, half: np.ndarray, empty: np.ndarray, wanted: Wanted) -> bool:
    """Zeros also fill the unused half of a table of distances. Of flows, they are flows."""
    if wanted.is_separation and body.height > 2:
        return bool((empty | (body.values == 0))[half].all())
    return bool(empty[half].all())


def _lacks_diagonal(edge: np.ndarray, wanted: Wanted) -> bool:
    """Whether the long edge of a triangle holds pairs of neighbours, not nodes with themselves."""
    if wanted.size is not None:
        return wanted.size == len(edge) + 1 and bool((edge > 0).any())
    return wanted.is_separation and not wanted.clear_diagonal and (edge > 0).mean() > 0.5


def checked_amounts(
    body: Grid, to_itself: np.ndarray, wanted: Wanted, used: np.ndarray | bool = True
) -> np.ndarray:
    """The cells' values, once each of those in use is known to be sound."""
    empty = _empty_cells(body)
    zero = (to_itself & (empty | wanted.clear_diagonal)) | (empty & wanted.missing_is_zero)
    faulty = used & ~zero & ~body.is_amount()
    body.refuse_first(faulty & ~empty & ~(to_itself & wanted.is_separation))
    if wanted.is_separation:
        body.refuse_first(
            to_itself & ~zero & (body.values != 0),
            f"is the {wanted.role} from a node to itself, which must be 0",
            f"; to ignore such values, {option_hint('diagonal', 'zero')}",
        )
    body.refuse_first(faulty, "stands where a value is missing", missing_hint(wanted))
    return np.where(zero, 0.0, body.values)


def _mirrored(values: np.ndarray, size: int, is_lower: bool, strict: bool) -> np.ndarray:
    half = np.tri(size, k=-int(strict), dtype=bool)
    half = half if is_lower else half.T
    matrix = np.zeros((size, size))
    matrix[half] = values
    matrix.T[half] = values
    return matrix
