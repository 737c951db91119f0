"""A caller's values for one variable, as an array with one entry or one row a cell."""

from typing import Any

import numpy as np

from store.arrays import Array, numpy_dtype


def as_column(array: Array, given: Any, count: int, has_rows: bool) -> np.ndarray:
    """None stands for the fill value, and a single value for itself in every cell."""
    dtype = numpy_dtype(array.dtype)
    if given is None or np.isscalar(given):
        single = np.array(_entry(array, given), dtype=dtype)
        return np.broadcast_to(single, (count, array.shape[-1]) if has_rows else (count,))
    if len(given) != count:
        raise ValueError(f"{array.path}: {len(given)} values for {count} cells")
    if has_rows:
        return _padded_rows(array, given)
    if isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
        return given.astype(dtype)
    return np.array([_entry(array, value) for value in given], dtype=dtype)


def _padded_rows(array: Array, rows: Any) -> np.ndarray:
    table = array.blank((len(rows), array.shape[-1]))
    for line, row in zip(table, rows, strict=True):
        if row is not None:
            if len(row) > len(line):
                raise ValueError(f"{array.path}: a row of {len(row)} does not fit in {len(line)}")
            line[: len(row)] = row
    return table


def _entry(array: Array, value: Any) -> Any:
    if value is None:
        return array.fill
    if array.dtype == "string":
        # A message may quote a file name that is not valid Unicode.
        return str(value).encode(errors="backslashreplace").decode()
    return value
