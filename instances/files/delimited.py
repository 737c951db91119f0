"""Text files as grids: what parts their cells, and how."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from instances.errors import InputError
from instances.files.grid import Grid, text_grid
from instances.files.spelling import NUMBER, SEPARATOR, TEXT, Spellings
from instances.limits import MAX_CELLS
from instances.text import decoded, read_bytes

_DELIMITERS = "\t;|؛,،"
_SPACES = " "
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;]*\n', re.I)  # Excel's way to name the delimiter
_UNPARTED = re.compile(r"\d[\s,،]+[-\d]|\d[;|\t؛]|[;|\t؛]\d")
_RUN_OF_NUMBERS = re.compile(r" *[-\d.]+( +[-\d.]+)+ *")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+)')
_REMARK = re.compile(r"\s*(#|%|//|[^\W\d]+:\s).*\d")
_SAMPLE_LINES, _SAMPLE_WIDTH, _BLOCK = 120, 400, 2**20


def read_delimited(path: Path, encoding: str | None, decimal: str | None) -> Grid:
    text, used = decoded(read_bytes(path), str(path), encoding)
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() - 1 :], declared[1]
    else:
        delimiter = "\t" if _is_column_of_decimals(text, decimal) else _delimiter_of(text)
    if text.count("\n") + (text.count(delimiter) if delimiter != _SPACES else 0) > 2 * MAX_CELLS:
        raise InputError(f"{path} is beyond the limit of {MAX_CELLS:,} cells")
    if delimiter == "," and not re.search(r'"[^",\n]*\d,\d[^"\n]*"', text):
        decimal = decimal or "."  # no cell can hold a comma, so 1.234 is as a program writes it
    try:
        grid = text_grid(str(path), _rows(text, delimiter), decimal)
    except csv.Error as error:
        raise InputError(f"{path}: is a quotation mark left open? ({error})") from None
    notes = () if used.startswith("utf") else (f"read as {used}",)
    return replace(grid, spaced=delimiter == _SPACES, notes=notes)


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == _SPACES:
        return map(_spaced_cells, _lines(text))
    if '"' in text:
        return _quoted_rows(_lines(text), delimiter)
    return csv.reader(_lines(text), delimiter=delimiter)


def _quoted_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    # An open quotation mark swallows the rest of the file, and with it this last line.
    last = [SEPARATOR]
    ended = chain((line + "\n" for line in lines), last)
    for number, row in enumerate(csv.reader(ended, delimiter=delimiter, skipinitialspace=True), 1):
        if row == last:
            return
        if row and row[-1].endswith(SEPARATOR):
            raise csv.Error(f"row {number} never ends")
        yield row


def _spaced_cells(line: str) -> list[str]:
    if _REMARK.match(line):
        return [line]
    line = line.removeprefix("# ")
    if line.isascii() and '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _is_column_of_decimals(text: str, decimal: str | None) -> bool:
    """Whether lines such as 0,25 are one number each."""
    lines = [line.strip() for line in islice(_lines(text), 1, _SAMPLE_LINES) if line.strip()]
    number = r"\d+(,\d+)?" if decimal == "," else r"0(,\d+)?"
    return len(lines) > 1 and all(re.fullmatch(number, line) for line in lines)


def _delimiter_of(text: str) -> str:
    """The mark that parts the most numbers cleanly. Spaces also part titles, so they come last."""
    lines = (line for line in _lines(text) if line.strip(" \t,;"))
    sample = [line[:_SAMPLE_WIDTH] for line in islice(lines, _SAMPLE_LINES)]
    present = [mark for mark in _DELIMITERS if any(mark in line for line in sample)]
    numbers = {mark: _numbers_parted(sample, mark) for mark in present}
    by_spaces = _numbers_parted(sample, _SPACES)
    best = max(present, key=numbers.__getitem__, default=None)
    if best == "\t" and _mixes_tabs_and_spaces(text):
        return _SPACES
    if best and numbers[best] and numbers[best] >= 0.4 * by_spaces:
        return best
    if by_spaces > len(sample):
        return _SPACES
    # Names alone, or one value a line.
    everywhere = [mark for mark in present if 2 * sum(mark in row for row in sample) > len(sample)]
    return everywhere[0] if everywhere else _SPACES if 2 * by_spaces > len(sample) else "\t"


def _mixes_tabs_and_spaces(text: str) -> bool:
    """Whether spaces part numbers too, as they do in no spelling of one number."""
    ends = text[:_BLOCK].split("\n")[:_SAMPLE_LINES] + text[-_BLOCK:].split("\n")[-10:]
    cells = {cell for line in ends for cell in line[:_SAMPLE_WIDTH].split("\t")[:-1] or [line]}
    runs = [cell.strip() for cell in cells if _RUN_OF_NUMBERS.fullmatch(cell)]
    return bool(runs) and TEXT in Spellings().of(SEPARATOR.join(runs))


def _numbers_parted(sample: list[str], delimiter: str) -> int:
    """How many numbers stand in the lines that this delimiter parts with none left joined."""
    shapes, count = Spellings(), 0
    for line in sample:
        if delimiter == _SPACES:
            cells = _spaced_cells(line)
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if len(cells) > 1:
            spellings = shapes.of(SEPARATOR.join(map(str.strip, cells)))
            texts = (cell for cell, kind in zip(cells, spellings, strict=True) if kind == TEXT)
            if not any(map(_UNPARTED.search, texts)):
                count += int((spellings >= NUMBER).sum())
    return count
