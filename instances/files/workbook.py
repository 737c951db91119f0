"""Workbooks (xlsx, xlsm, xls, ods) as grids."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import IO
from xml.etree import ElementTree

import numpy as np

from instances.errors import InputError
from instances.files.containers import ZIP, File
from instances.files.grid import ERRORS_LOOK_BLANK, UNSAVED_FORMULA, Grid, check_extent, object_grid
from instances.files.number_format import is_error_value
from instances.limits import MAX_TABLES, MAX_UNPACKED_BYTES
from instances.names import quoted

_MAYBE_FAILED = re.compile(rb"""t=["']e["']|<(\w+:)?f[ >/]|-type=["']error""")
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>/]*>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)\b(?!-)([^<>]*)>")
_ODS_REPEAT = re.compile(rb"""-repeated=["'](\d{1,12})""")


class Workbook:
    """The sheets of a workbook, each read when it is asked for."""

    def __init__(self, file: File) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum

        self.path, self._content = file.place, file.read()
        with _as_input_error(self.path):
            if self._content.startswith(ZIP):
                _check_archive(self.path, self._content)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(self._content))
        self._sheets = [sheet.name for sheet in self._book.sheets_metadata]
        sheets = self._book.sheets_metadata
        self.sheet_names = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]
        if len(self.sheet_names) > MAX_TABLES:
            raise InputError(f"{self.path} is beyond the limit of {MAX_TABLES} sheets")

    def grid(self, name: str, decimal: str | None) -> Grid:
        source = f"{self.path}, sheet {quoted(name)}"
        with _as_input_error(self.path):
            sheet = self._book.get_sheet_by_name(name)
            cells = np.array(sheet.to_python(), dtype=object)
            failed = self._failed_formulas(self._sheets.index(name))
        if not cells.size:
            raise InputError(f"{source} is empty")
        top, left = sheet.start or (0, 0)
        unsaved = np.zeros(cells.shape, bool)
        for row, column, text in failed:
            at = row - top - 1, column - left - 1
            if 0 <= at[0] < cells.shape[0] and 0 <= at[1] < cells.shape[1]:
                cells[at], unsaved[at] = text, not text
        rows, columns = np.arange(cells.shape[0]) + top + 1, np.arange(cells.shape[1]) + left + 1
        grid = object_grid(source, cells, rows, columns, decimal)
        grid.cells[unsaved] = UNSAVED_FORMULA
        if not grid.kind.any():
            raise InputError(f"{source} is empty")
        notes = () if self._content.startswith(ZIP) else (ERRORS_LOOK_BLANK,)
        return replace(grid.compact(), notes=notes)

    def _failed_formulas(self, sheet: int) -> list[tuple[int, int, str]]:
        """The row, column and error value of each cell whose formula failed or has no value.

        Calamine gives both as empty cells, which an option could then fill with zeros.
        """
        if not self._content.startswith(ZIP):
            return []
        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            is_ods = "content.xml" in archive.namelist()
            member = "content.xml" if is_ods else _xlsx_member(archive, sheet)
            if not any(map(_MAYBE_FAILED.search, _blocks(archive, member))):
                return []
            with archive.open(member) as xml:
                return list(_ods_failures(xml, sheet) if is_ods else _xlsx_failures(xml))


def _local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.attrib.items()}


def _xlsx_member(archive: zipfile.ZipFile, sheet: int) -> str:
    names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    book, links = (
        ElementTree.fromstring(archive.read(names[part]))
        for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    link = _attributes(book.findall("{*}sheets/{*}sheet")[sheet])["id"]
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link).lower()
    return names[f"xl/{target.lstrip('/').removeprefix('xl/')}"]


def _xlsx_failures(xml: IO[bytes]) -> Iterator[tuple[int, int, str]]:
    row = 0
    for _, element in ElementTree.iterparse(xml):
        if _local(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element:
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                yield row, column, value or "#N/A"
            elif not value and cell.find("{*}f") is not None and cell.get("t", "n") == "n":
                yield row, column, ""
        element.clear()


def _ods_failures(xml: IO[bytes], sheet: int) -> Iterator[tuple[int, int, str]]:
    row = 1
    for _, element in ElementTree.iterparse(xml):
        if _local(element.tag) == "table":
            sheet, row = sheet - 1, 1
        elif _local(element.tag) == "table-row":
            rows, column = int(_attributes(element).get("number-rows-repeated", 1)), 1
            for cell in element if sheet == 0 else ():
                columns = int(_attributes(cell).get("number-columns-repeated", 1))
                if any(_local(k) == "value-type" and v == "error" for k, v in cell.attrib.items()):
                    text = "".join(cell.itertext()).strip()
                    for at in product(range(row, row + rows), range(column, column + columns)):
                        yield *at, text if is_error_value(text) else "#VALUE!"
                column += columns
            row += rows
            element.clear()


def column_number(letters: str) -> int:
    """The number of a spreadsheet's column: 1 for A, 27 for AA."""
    return sum((ord(c) - 64) * 26**place for place, c in enumerate(reversed(letters.upper())))


@contextmanager
def _as_input_error(path: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise InputError(f"{path} is not a readable workbook: {error}") from None


def _check_archive(path: str, content: bytes) -> None:
    """The reader allocates a sheet's whole rectangle, so its size is checked before it starts."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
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
            columns = max(columns, column_number(last.decode()))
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
