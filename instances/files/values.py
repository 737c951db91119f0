"""The values of a square block of cells: its diagonal, its gaps, and triangles made whole."""

import numpy as np

from instances.errors import InputError
from instances.files.grid import ERRORS_LOOK_BLANK, PAST_THE_END, UNSAVED_FORMULA, Grid
from instances.files.number_format import BLANK, DASHES, NUMBER
from instances.files.table import Caution, TableSpec
from instances.options import option_hint
from instances.wording import counted

MIRRORED = "triangle of a symmetric matrix"
UNDECIDED = "value"  # the role of a table that is not yet known to be flows or distances


def _is_placeholder(text: str) -> bool:
    """What people put where a node meets itself."""
    return not text.strip(DASHES) or text in ("x", "X", "×", "*", ".")


def missing_hint(spec: TableSpec, count: int = 2) -> str:
    """The option for absent values. One absent distance is a lost value, not a road map."""
    if spec.role == "flow":
        return f"; if what is left out means no flow, {option_hint('missing', 'zero')}"
    if spec.is_distance_or_time and count > 1 and not spec.links:
        return f"; if only direct links are given, {option_hint('paths', 'shortest')}"
    return ""


def square_values(
    body: Grid, spec: TableSpec, may_grow: bool, notes: list[str]
) -> tuple[np.ndarray, str]:
    """The matrix, and what its layout is called.

    With `may_grow`, a triangle may have been written without its diagonal and be one node larger.
    What is filled in or ignored is added to `notes`.
    """
    size = body.height
    lower = np.tri(size, dtype=bool)
    diagonal = np.eye(size, dtype=bool)
    empty = _empty_cells(body)
    if not spec.links:
        _refuse_slipped_row(body, empty)
    # Each triangle as it lies in the file: its cells, its diagonal, and whether it is the lower.
    triangles = [(lower, diagonal, True), (lower.T, diagonal, False)]
    pushed_left = lower[::-1]
    if size > 1 and (body.kind != BLANK)[pushed_left].all():
        triangles.insert(0, (pushed_left, np.tile(np.arange(size) == 0, (size, 1)), False))
    # Of two nodes' flows, a blank is more likely a lost value than half of the matrix.
    could_be_triangle = size > 2 or (size == 2 and (spec.is_distance_or_time or spec.size == 3))
    for used, own, is_lower in triangles if could_be_triangle else ():
        if _is_unused(body, ~used, empty, spec):
            grows = may_grow and _lacks_diagonal(body.values[own], spec)
            values = checked_amounts(body, own & (not grows), spec, notes, used)[used]
            return _mirrored(values, size + grows, is_lower, strict=grows), MIRRORED
    if spec.is_distance_or_time:
        _refuse_rows_out_of_step(body, spec)
    elif size > 2 and empty.diagonal().sum() == size - 1 and (body.values.diagonal() > 0).any():
        row = body.row_numbers[empty.diagonal().argmin()]
        notes.append(Caution(f"only row {row} has a value on the diagonal: is it out of step?"))
    return checked_amounts(body, diagonal, spec, notes), "matrix"


def _refuse_slipped_row(body: Grid, empty: np.ndarray) -> None:
    """A row that lost a cell can end in the diagonal's zero one place early, and look complete."""
    blank = np.flatnonzero(body.kind.diagonal() == BLANK)
    if len(blank) == 1 and (row := blank[0]) > 0 and body.height > 2:
        others = np.delete(body.values.diagonal(), row)  # perhaps 9999 in place of 0
        last = body.values[row, row - 1]
        before = last == 0 or empty[row, row - 1] or (others == last).all()
        before |= (others > 0).all() and body.cells[row, row] == PAST_THE_END
        if before and body.kind[row, row - 1] != BLANK and (body.kind[row, row:] == BLANK).all():
            raise InputError(f"{body.place(row, row)}: the row is short; a value is missing")


def _refuse_rows_out_of_step(body: Grid, spec: TableSpec) -> None:
    """Refuse a diagonal that is not 0 because rows have slipped: ignoring it would hide that."""
    diagonal = body.values.diagonal()
    odd = diagonal > 0
    if odd.sum() == 1 and body.height > 2:
        values = np.nan_to_num(body.values)
        uneven = values != values.T
        if uneven.any() and not uneven[np.ix_(~odd, ~odd)].any():
            raise InputError(
                f"{body.place(int(odd.argmax()))}: this row alone has a value on the diagonal and "
                "differs from its column; its values are out of step"
            )
    if odd.any() and len(np.unique(diagonal)) > 1:
        zeros = (body.values[odd] == 0) | _empty_cells(body.part(odd))
        if (zeros.sum(axis=1) == 1).all() and not spec.links:
            row = int(odd.argmax())
            raise InputError(
                f"{body.place(row, row)}: the {spec.role} from a node to itself is "
                f"{diagonal[row]:.10g}, and the row's 0 is in column "
                f"{body.column_numbers[zeros[0].argmax()]}; rows and columns must be in one order"
            )


def _empty_cells(body: Grid) -> np.ndarray:
    empty = body.kind == BLANK
    marked = ~empty & (body.kind != NUMBER)
    texts = body.cells[marked].tolist()
    placeholders = set(filter(_is_placeholder, set(texts)))
    empty[marked] = [text in placeholders for text in texts]
    return empty


def _is_unused(body: Grid, half: np.ndarray, empty: np.ndarray, spec: TableSpec) -> bool:
    """Zeros also fill the unused half of a table of distances. Of flows, they are flows."""
    if spec.is_distance_or_time and body.height > 2:
        return bool((empty | (body.values == 0))[half].all())
    return bool(empty[half].all())


def _lacks_diagonal(edge: np.ndarray, spec: TableSpec) -> bool:
    """Whether the long edge of a triangle holds pairs of neighbours, not nodes with themselves."""
    if spec.size is not None:
        return spec.size == len(edge) + 1 and bool((edge > 0).any())
    return spec.is_distance_or_time and not spec.clear_diagonal and (edge > 0).mean() > 0.5


def checked_amounts(
    body: Grid,
    to_itself: np.ndarray,
    spec: TableSpec,
    notes: list[str],
    used: np.ndarray | bool = True,
) -> np.ndarray:
    """The cells' values, once each of those in use is known to be sound."""
    empty = _empty_cells(body)
    absent = used & empty & ~to_itself
    _refuse_false_blanks(body, used & empty, absent)
    zero = (to_itself & (empty | spec.clear_diagonal)) | (empty & spec.missing_is_zero)
    no_road = (body.values == np.inf) & (spec.is_distance_or_time or spec.role == UNDECIDED)
    no_road[no_road] = ["e" not in text.lower() for text in body.cells[no_road]]  # not 1e999
    no_road |= absent & (spec.links and body.width > 1)  # a list leaves out the row instead
    faulty = used & ~zero & ~no_road & ~body.is_amount()
    body.refuse_first(faulty & ~empty & ~(to_itself & spec.is_distance_or_time))
    if spec.is_distance_or_time:
        body.refuse_first(
            to_itself & ~zero & (body.values != 0),
            f"is the {spec.role} from a node to itself, which must be 0",
            f"; to ignore such values, {option_hint('diagonal', 'zero')}",
        )
    body.refuse_first(faulty, "stands where a value is missing", missing_hint(spec, faulty.sum()))
    changes = {
        "on the diagonal left empty, read as 0": to_itself & empty,
        "on the diagonal set to 0": to_itself & zero & ~empty & (body.values != 0),
        "left empty, read as 0": absent & zero,
    }
    for change, cells in changes.items():
        if count := int((cells & used).sum()):
            notes.append(f"{counted(count, 'value')} {change}")
    cut = to_itself & empty
    if body.width == 1 and cut.sum() == 1 < to_itself.sum() and body.cells[cut][0] == PAST_THE_END:
        notes.append(Caution(f"row {body.row_numbers[cut.argmax()]} is short: is a value lost?"))
    if ERRORS_LOOK_BLANK in body.notes and (absent & (zero | no_road)).any():
        notes.append(Caution("a failed formula would pass for an empty cell: save it as xlsx"))
    return np.where(zero, 0.0, np.where(no_road, np.inf, body.values))


def _refuse_false_blanks(body: Grid, empty: np.ndarray, absent: np.ndarray) -> None:
    """Refuse the blanks that no option may fill: a formula, and the end of a lone short row."""
    if not empty.any():
        return
    body.refuse_first(
        empty & (body.cells == UNSAVED_FORMULA),
        hint=": its formula was never calculated; open the workbook and save it again",
    )
    past_the_end = absent & (body.cells == PAST_THE_END)
    # With its diagonal left empty, a last row that lost a cell ends in a blank too early.
    is_alone = absent.sum() == 1 < body.width and absent[-1, -2] and empty.diagonal().all()
    if is_alone and body.cells[-1, -1] == PAST_THE_END:
        past_the_end = absent
    if past_the_end.any(axis=1).sum() == 1 or (body.spaced and body.width > 1):
        body.refuse_first(past_the_end, hint=": the row is short")


def _mirrored(values: np.ndarray, size: int, is_lower: bool, strict: bool) -> np.ndarray:
    half = np.tri(size, k=-int(strict), dtype=bool)
    half = half if is_lower else half.T
    matrix = np.zeros((size, size))
    matrix[half] = values
    matrix.T[half] = values
    return matrix
