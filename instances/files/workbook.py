"""Workbooks (xlsx, xlsm, xls, ods) as grids."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from instances.errors import InputError
from instances.files.grid import Grid, check_extent, fill
from instances.files.spelling import NUMBER, SEPARATOR, Spellings
from instances.limits import MAX_TABLES, MAX_UNPACKED_BYTES
from instances.names import quoted
from instances.text import read_bytes

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>/]*>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)\b(?!-)([^<>]*)>")
_ODS_REPEAT = re.compile(rb"""-repeated=["'](\d{1,12})""")


def is_workbook(path: Path) -> bool:
    """By content, since exports are often text under the name .xls."""
    return read_bytes(path, 4) in (_ZIP, _OLD_EXCEL)


class Workbook:
    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self.path = path
        with _as_input_error(path):
            if read_bytes(path, 4) == _ZIP:
                _check_archive(path)
            with path.open("rb") as file:
                self._book = CalamineWorkbook.from_filelike(file)
        sheets = self._book.sheets_metadata
        self.sheet_names = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]
        if len(self.sheet_names) > MAX_TABLES:
            raise InputError(f"{path} is beyond the limit of {MAX_TABLES} sheets")

    def grid(self, name: str, decimal: str | None) -> Grid:
        source = f"{self.path}, sheet {quoted(name)}"
        with _as_input_error(self.path):
            sheet = self._book.get_sheet_by_name(name)
            cells = np.array(sheet.to_python(), dtype=object)
        if not cells.size:
            raise InputError(f"{source} is empty")
        is_numeric = map({float, int}.__contains__, map(type, cells.flat))
        is_number = np.fromiter(is_numeric, bool, cells.size).reshape(cells.shape)
        top, left = sheet.start or (0, 0)
        grid = Grid(
            source,
            np.zeros(cells.shape, StringDType()),
            np.where(is_number, NUMBER, 0).astype(np.int8),
            np.where(is_number, cells, np.nan).astype(float),
            np.arange(cells.shape[0]) + top + 1,
            np.arange(cells.shape[1]) + left + 1,
        )
        if not is_number.all():
            texts = (str(cell).replace(SEPARATOR, "").strip() for cell in cells[~is_number])
            batch = SEPARATOR.join(texts)
            fill(grid, np.flatnonzero(~is_number), [(batch, Spellings().of(batch))], decimal)
        if not grid.kind.any():
            raise InputError(f"{source} is empty")
        return grid.compact()


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise InputError(f"{path} is not a readable workbook: {error}") from None


def _check_archive(path: Path) -> None:
    """The reader allocates a sheet's whole rectangle, so its size is checked before it starts."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to {unpacked >> 20:,} MiB, beyond the limit of "
                f"{MAX_UNPACKED_BYTES >> 20:,} MiB"
            )
        if "xl/workbook.bin" in archive.namelist():
            raise InputError(f"{path} is a binary workbook (xlsb): save it as xlsx")
        for member in archive.namelist():
            extents = _ods_extents if member == "content.xml" else _xlsx_extents
            for extent in extents(_blocks(archive, member)):
                check_extent(f"{path}, part {quoted(member)}", *extent)


def _blocks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """A member's XML, cut between tags. Reading it also checks its stated size and checksum."""
    rest = b""
    with archive.open(member) as file:
        while block := file.read(2**20):
            whole, bracket, tail = (rest + block).rpartition(b"<")
            rest = (bracket + tail)[:4096]
            yield whole
    yield rest


def _xlsx_extents(blocks: Iterator[bytes]) -> Iterator[tuple[int, int, int]]:
    rows = columns = filled = 0
    for block in blocks:
        if found := _FILLED_CELL.findall(block):
            letters, digits = map(set, zip(*found, strict=True))
            rows = max(rows, *map(int, digits))
            last = max(letters, key=lambda name: (len(name), name)).upper()
            columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(reversed(last))))
            filled += len(found)
    yield rows, columns, filled


def _ods_extents(blocks: Iterator[bytes]) -> Iterator[tuple[int, int, int]]:
    rows = columns = filled = row = column = 0
    for block in blocks:
        for tag, attributes in _ODS_TAG.findall(block):
            repeat = int(found[1]) if (found := _ODS_REPEAT.search(attributes)) else 1
            if tag == b"table":
                yield rows, columns, filled
                rows = columns = filled = row = 0
            elif tag == b"table-row":
                row, column = row + repeat, 0
            else:
                column += repeat
                if b"value" in attributes:
                    rows, columns, filled = row, max(columns, column), filled + 1
    yield rows, columns, filled
