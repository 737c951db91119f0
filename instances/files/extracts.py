"""Lists of millions of rows, of which only the needed columns are kept, and DataFrames."""

import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import TYPE_CHECKING, Any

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

_BATCH_ROWS = 256  # few enough to stay in the processor's cache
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
    getters = [itemgetter(number - 1) for number in numbers]
    codes = [Codes() for _ in numbers]
    parts: list[list[np.ndarray]] = [[] for _ in numbers]
    row_numbers = []
    for batch_rows, batch in _batches(file, head, first_row, numbers):
        row_numbers.append(batch_rows)
        for getter, coder, part in zip(getters, codes, parts, strict=True):
            part.append(coder.of(map(getter, batch)))
    columns = [
        (np.concatenate(part), list(coder)) for part, coder in zip(parts, codes, strict=True)
    ]
    return np.concatenate(row_numbers), columns


def _batches(
    file: File, head: Head, first_row: int, numbers: list[int]
) -> Iterator[tuple[np.ndarray, list[list[str]]]]:
    """Rows with their numbers. All have one length, since a stray delimiter shifts the columns."""
    row, width = first_row, 0
    try:
        with file.open() as stream, io.TextIOWrapper(stream, head.encoding) as text:
            lines = iter(partial(text.readline, _LONGEST_LINE), "")
            rows = islice(split_lines(lines, head.delimiter), first_row - 1, None)
            while batch := list(islice(rows, _BATCH_ROWS)):
                width = width or max(len(batch[0]), *numbers)
                found = np.arange(row, row + len(batch))
                row += len(batch)
                if row > MAX_LIST_ROWS:
                    raise InputError(f"{file.place} is beyond the limit of {MAX_LIST_ROWS:,} rows")
                if set(map(len, batch)) != {width} or not all(map(any, batch)):
                    filled = [at for at, cells in enumerate(batch) if "".join(cells).strip()]
                    found, batch = found[filled], [batch[at] for at in filled]
                    for number, cells in zip(found, batch, strict=True):
                        if len(cells) != width:
                            raise InputError(
                                f"{file.place}, row {number}: this row has {len(cells)} cells "
                                f"where the others have {width}"
                            )
                yield found, batch
    except UnicodeError:
        raise InputError(
            f"{file.place}: after row {row - 1} the text is not in encoding {head.encoding}; "
            f"{option_hint('encoding', 'NAME')}"
        ) from None
    except csv.Error as error:
        raise InputError(
            f"{file.place}: is a quotation mark left open after row {row - 1}? ({error})"
        ) from None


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
        frame = self._guarded(lambda: self._file.read().to_pandas())
        return frame_grid(self._place, with_labels_as_columns(frame), decimal)

    def large_list(self, ends: Ends) -> PairList | None:
        if self._rows * self._width <= _MOST_GRID_CELLS or self._rows <= 2 * self._width:
            return None
        batches = self._file.iter_batches(_HEAD_ROWS)
        head = self._guarded(lambda: next(batches).to_pandas(ignore_metadata=True))

        def column(at: int) -> "pd.Series":
            return self._guarded(lambda: self._file.read([head.columns[at]]).column(0).to_pandas())

        return _list_of_columns(self._place, head, column, ends)

    def _guarded(self, read: Any) -> Any:
        from pyarrow import ArrowException

        try:
            return read()
        except InputError:
            raise
        except (ArrowException, OSError, ValueError, KeyError) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"{self._place} is not a readable Parquet file: {cause}") from None
