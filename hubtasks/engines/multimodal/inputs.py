"""Reading the lists in parameters and designs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def listed_count(values: Mapping[str, Any], names: Sequence[str], noun: str) -> tuple[int, str]:
    """How many vehicles or commodities the first list among `names` has, and words that say so."""
    for name in names:
        if values[name] is not None and values[name].ndim == 1:
            return len(values[name]), f"{noun} in {name}"
    return 1, noun


def index_rows(rows: Any, sizes: tuple[int, ...]) -> np.ndarray | None:
    """`rows` as a table whose columns index axes of these sizes; None if it is no such table."""
    try:
        table = np.asarray(rows)
    except ValueError:
        return None
    if table.shape in ((0,), (0, len(sizes))):
        return np.empty((0, len(sizes)), dtype=int)
    if table.dtype.kind not in "iu" or table.shape[1:] != (len(sizes),):
        return None
    return table.astype(int) if ((table >= 0) & (table < sizes)).all() else None
