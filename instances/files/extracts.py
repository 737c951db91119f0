"""Lists of millions of rows, of which only the needed columns are kept, and DataFrames."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from instances.errors import InputError
from instances.files.containers import File
from instances.files.delimited import Head, head_of, split_lines
from instances.files.grid import Grid, check_extent, object_grid
from instances.files.pair_layout import Ends, as_pair_list
from instances.files.pairs import CodedColumn, Codes, PairList
from instances.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_LIST_BYTES, MAX_LIST_ROWS
from instances.options import ENDS_HINT, option_hint

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_CHARACTERS = 2**23
_LONGEST_COMPARED = 64
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)  # masks
_NEWLINE, _QUOTE = ord("\n"), ord('"')
_LONGEST_LINE = 2**20
_HEAD_ROWS = 2_000
_MOST_GRID_CELLS = 2_000_000


def large_text_list(
    file: File, encoding: str | None, decimal: str | None, ends: Ends
) -> PairList | None:
    """The list in a large text file, if it repeats its pairs or is too large for a grid."""
    head = head_of(file, encoding, decimal)
    if head is None:
        return None
    is_too_large = file.size > MAX_FILE_BYTES or head.grid.kind.size / head.share > MAX_CELLS
    pairs = as_pair_list(head.grid, ends)
    if pairs is None:
        if is_too_large and head.grid.height > 2 * head.grid.width > 2:
            raise InputError(
                f"{file.place} is beyond the limit for any table but a list of pairs; if it is "
                f"one, {ENDS_HINT}"
            )
        return None
    seen = list(zip(*map(pairs.body.column_keys, (pairs.origin, pairs.destination)), strict=True))
    if not (is_too_large or ends.repeated or len(set(seen)) < len(seen)):
        return None
    if file.size > MAX_LIST_BYTES:
        raise InputError(f"{file.place} is beyond the limit of {MAX_LIST_BYTES >> 30} GiB a list")
    reader = partial(_text_columns, file, head, int(pairs.body.row_numbers[0]))
    return replace(pairs, reader=reader, decimal=head.decimal)


def _text_columns(
    file: File, head: Head, first_row: int, numbers: list[int]
) -> tuple[np.ndarray, list[CodedColumn]]:
    reader = _ColumnReader(file.place, head.delimiter, numbers)
    with file.open() as stream, io.TextIOWrapper(stream, head.encoding) as text:
        try:
            reader.read(text, first_row)
        except UnicodeError:
            raise InputError(
                f"{file.place}: after row {reader.row - 1} the text is not in encoding "
                f"{head.encoding}; {option_hint('encoding', 'NAME')}"
            ) from None
        except csv.Error as error:
            raise InputError(
                f"{file.place}: is a quotation mark left open after row {reader.row - 1}? ({error})"
            ) from None
    columns = zip(reader.parts, reader.codes, strict=True)
    return np.concatenate(reader.rows), [(np.concatenate(p), list(codes)) for p, codes in columns]


class _ColumnReader:
    """Reads some columns of a text, a block of lines at a time.

    Every row must have the same length, since a stray delimiter shifts the columns. pandas does
    not check that when it is given the columns to keep.
    """

    def __init__(self, place: str, delimiter: str, numbers: list[int]) -> None:
        self.place, self.delimiter, self.numbers = place, delimiter, numbers
        self.row, self.width = 1, 0
        self.rows: list[np.ndarray] = []
        self.codes = [Codes() for _ in numbers]
        self.parts: list[list[np.ndarray]] = [[] for _ in numbers]

    def read(self, text: IO[str], first_row: int) -> None:
        lines = iter(partial(text.readline, _LONGEST_LINE), "")
        *_, first = islice(split_lines(lines, self.delimiter), first_row)
        self.row, self.width = first_row, max(len(first), *self.numbers)
        self._add_rows([first])
        while block := text.read(_BLOCK_CHARACTERS) + text.readline(_LONGEST_LINE):
            if not self._add_regular_block(block):
                self._add_rows(self._rows_of(block, lines))
            if self.row > MAX_LIST_ROWS:
                raise InputError(f"{self.place} is beyond the limit of {MAX_LIST_ROWS:,} rows")

    def _rows_of(self, block: str, following: Iterator[str]) -> Iterator[list[str]]:
        """The block's rows, of which the last may go on in the following lines."""
        own = io.StringIO(block)
        for cells in split_lines(chain(iter(own.readline, ""), following), self.delimiter):
            yield cells
            if own.tell() == len(block):
                return

    def _add_rows(self, rows: Iterable[list[str]]) -> None:
        kept = {}
        for cells in rows:
            if "".join(cells).strip():
                if len(cells) != self.width:
                    raise InputError(
                        f"{self.place}, row {self.row}: this row has {len(cells)} cells where the "
                        f"others have {self.width}"
                    )
                kept[self.row] = cells
            self.row += 1
        self.rows.append(np.fromiter(kept, np.int64))
        for number, codes, part in zip(self.numbers, self.codes, self.parts, strict=True):
            part.append(codes.of(cells[number - 1] for cells in kept.values()))

    def _add_regular_block(self, block: str) -> bool:
        """Add a block that has a whole row on each line, without making text of unused cells."""
        if self.delimiter not in ",;|\t" or "\0" in block or not block.endswith("\n"):
            return False
        content = block.encode() + bytes(8)
        data = np.frombuffer(content, np.uint8)
        marks = np.flatnonzero(
            (data == ord(self.delimiter)) | (data == _NEWLINE) | (data == _QUOTE)
        )
        is_quote = data[marks] == _QUOTE
        ends = marks[~(is_quote | np.logical_xor.accumulate(is_quote))]  # of cells
        count = int(np.count_nonzero(data == _NEWLINE))
        if len(ends) != count * self.width:
            return False
        ends = ends.reshape(count, self.width)
        line_starts = np.append(0, ends[:-1, -1] + 1)
        has_empty_row = (ends[:, -1] - line_starts < self.width).any()
        if has_empty_row or (data[ends[:, -1]] != _NEWLINE).any():
            return False
        for number, codes, part in zip(self.numbers, self.codes, self.parts, strict=True):
            starts = ends[:, number - 2] + 1 if number > 1 else line_starts
            in_block, written = _distinct_spans(content, starts, ends[:, number - 1])
            cells = split_lines((f"{cell.decode()}\n" for cell in written), self.delimiter)
            part.append(codes.of(map("".join, cells))[in_block])
        self.rows.append(np.arange(self.row, self.row + count))
        self.row += count
        return True


def _distinct_spans(
    content: bytes, starts: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, list[bytes]]:
    """A code for each span of bytes, and the span that each code stands for.

    Spans are compared eight bytes at a time, so the content must end in eight spare ones.
    """
    from pandas import factorize

    words = np.ndarray(len(content) - 7, "<u8", content, strides=(1,))
    codes = np.zeros(len(starts), np.int64)
    for offset in range(0, min((ends - starts).max(), _LONGEST_COMPARED), 8):
        at = np.minimum(starts + offset, ends)
        word_codes, _ = factorize(words[at] & _FIRST_BYTES[np.minimum(ends - at, 8)])
        codes, _ = factorize(codes * len(starts) + word_codes)
    if (is_long := ends - starts > _LONGEST_COMPARED).any():  # each has a code of its own
        codes, _ = factorize(np.where(is_long, -1 - np.arange(len(starts)), codes))
    first = np.searchsorted(np.maximum.accumulate(codes), np.arange(codes.max() + 1))
    spans = zip(starts[first].tolist(), ends[first].tolist(), strict=True)
    return codes, [content[start:end] for start, end in spans]


def frame_grid(source: str, frame: "pd.DataFrame", decimal: str | None) -> Grid:
    """A DataFrame's cells, under its headings as row 0 unless they are pandas' 0, 1, 2, ..."""
    check_extent(source, len(frame), len(frame.columns), frame.size)
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy()] = ""
    is_headed = list(frame.columns) != list(range(frame.shape[1]))
    if is_headed:
        cells = np.vstack([np.fromiter(frame.columns, object), cells])
    rows, columns = np.arange(len(cells)) + (not is_headed), np.arange(cells.shape[1]) + 1
    grid = object_grid(source, cells, rows, columns, decimal)
    if frame.empty or not grid.kind.any():
        raise InputError(f"{source} is empty")
    return grid.compact()


def with_labels_as_columns(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The frame with its index as columns, unless the index only numbers the rows."""
    is_matrix = set(frame.index) == set(frame.columns) if len(frame) == frame.shape[1] else False
    only_counts = frame.index.dtype.kind in "iu" and frame.index.name is None
    if only_counts and not (is_matrix and list(frame.columns) != list(range(len(frame)))):
        return frame
    names = [name or "name" for name in frame.index.names]
    return frame if set(names) & set(frame.columns) else frame.reset_index(names=names)


def large_frame_list(source: str, frame: "pd.DataFrame", ends: Ends) -> PairList | None:
    """The list in a DataFrame, if it is too large to be worth a grid."""
    if frame.size <= _MOST_GRID_CELLS or len(frame) <= 2 * frame.shape[1]:
        return None
    return _list_of_columns(source, frame, lambda at: frame.iloc[:, at], ends)


def _list_of_columns(source: str, head: "pd.DataFrame", column: Any, ends: Ends) -> PairList | None:
    pairs = as_pair_list(frame_grid(source, head.iloc[:_HEAD_ROWS], "."), ends)
    if pairs is None:
        return None
    skipped = int(pairs.body.row_numbers[0]) - 1

    def read(numbers: list[int]) -> tuple[np.ndarray, list[CodedColumn]]:
        found = []
        for number in numbers:
            codes, distinct = column(number - 1).iloc[skipped:].factorize(use_na_sentinel=False)
            cells = distinct.to_numpy(dtype=object, copy=True)
            cells[distinct.isna()] = ""
            found.append((codes.astype(np.int32), cells.tolist()))
        return np.arange(len(found[0][0])) + skipped + 1, found

    return replace(pairs, reader=read, totals={})


def _as_pandas(data: Any, **options: bool) -> Any:
    data.validate(full=True)  # damaged text would fail only when it is used
    return data.to_pandas(**options)


class ParquetTable:
    """A Parquet file, whose size is checked before any of its data are unpacked."""

    def __init__(self, file: File) -> None:
        try:
            from pyarrow import parquet
        except ImportError:
            raise InputError(
                f"{file.place} is a Parquet file: `pip install hubgrid[parquet]` to read it"
            ) from None
        self._place = file.place
        self._file = self._guarded(lambda: parquet.ParquetFile(io.BytesIO(file.read())))
        facts = self._file.metadata
        self._rows, self._width = facts.num_rows, facts.num_columns
        size = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
        if self._rows > MAX_LIST_ROWS or size > MAX_LIST_BYTES:
            raise InputError(
                f"{file.place} is beyond the limit of {MAX_LIST_ROWS:,} rows and "
                f"{MAX_LIST_BYTES >> 30} GiB unpacked"
            )

    def grid(self, decimal: str | None) -> Grid:
        check_extent(self._place, self._rows, self._width, self._rows * self._width)
        frame = self._guarded(lambda: _as_pandas(self._file.read()))
        return frame_grid(self._place, with_labels_as_columns(frame), decimal)

    def large_list(self, ends: Ends) -> PairList | None:
        if self._rows * self._width <= _MOST_GRID_CELLS or self._rows <= 2 * self._width:
            return None
        batches = self._file.iter_batches(_HEAD_ROWS)
        head = self._guarded(lambda: _as_pandas(next(batches), ignore_metadata=True))

        def column(at: int) -> "pd.Series":
            return self._guarded(lambda: _as_pandas(self._file.read([head.columns[at]]).column(0)))

        return _list_of_columns(self._place, head, column, ends)

    def _guarded(self, read: Any) -> Any:
        from pyarrow import ArrowException

        try:
            return read()
        except InputError:
            raise
        except (ArrowException, OSError, ValueError, KeyError, TypeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{self._place} is not a readable Parquet file: {cause}") from None
