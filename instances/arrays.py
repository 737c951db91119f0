"""Array-likes and DataFrames as checked arrays in the network's node order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from instances.errors import InputError
from instances.geometry import axis_named
from instances.names import order_of, quoted, tidy_name


def _labels(values: Any, axis: str) -> list[str] | None:
    """A pandas axis as text. Its default 0, 1, 2, ... counts as no labels."""
    index = getattr(values, axis, None)
    if index is None or callable(index):
        return None
    labels = index.tolist()
    return None if labels == list(range(len(labels))) else [tidy_name(label) for label in labels]


def unwrapped(values: Any) -> Any:
    """An xarray object as its pandas equal, so that its labels are matched too."""
    return values.to_pandas() if hasattr(values, "to_pandas") else values


def own_names(matrix: Any) -> list[str] | None:
    """The node names that a matrix carries."""
    return _labels(matrix, "index") or _labels(matrix, "columns")


def has_default_labels(matrix: Any) -> bool:
    return hasattr(matrix, "columns") and own_names(matrix) is None


def row_names(values: Any) -> list[str] | None:
    return _labels(values, "index")


def as_floats(values: Any, what: str) -> np.ndarray:
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise TypeError("complex or masked values")
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must hold numbers, in rows of equal length ({error})") from None


def _order(labels: list[str] | None, names: Sequence[str], what: str) -> list[int]:
    if labels is None:
        return list(range(len(names)))
    return order_of(names, labels, lambda position: f"{what} {position + 1}", "the network")


def square(values: Any, names: Sequence[str], what: str, infinite: bool = False) -> np.ndarray:
    """An n × n table in the order of `names`. One labelled axis speaks for both."""
    array = as_floats(values, what)
    if array.shape != (len(names), len(names)):
        raise InputError(f"{what} must be {len(names)} × {len(names)}, not of shape {array.shape}")
    rows, columns = _labels(values, "index"), _labels(values, "columns")
    if rows or columns:
        counted = [str(position) for position in range(len(names))]
        other = counted if set(rows or columns or ()) == set(counted) else rows or columns
        row_order = _order(rows or other, names, f"{what}, row")
        array = array[np.ix_(row_order, _order(columns or other, names, f"{what}, column"))]
    return finished(array, names, what, infinite=infinite)


def per_node(values: Any, names: Sequence[str], what: str) -> np.ndarray:
    array = as_floats(values, what)
    if array.shape != (len(names),):
        raise InputError(f"{what} must hold {len(names)} values, not be of shape {array.shape}")
    return finished(array[_order(row_names(values), names, f"{what}, row")], names, what)


def points(values: Any, names: Sequence[str], geographic: bool) -> tuple[np.ndarray, bool]:
    """Coordinates, and whether they are geographic: a DataFrame's headings may say so."""
    axes = {axis_named(heading): heading for heading in getattr(values, "columns", ())}
    if {"latitude", "longitude"} <= axes.keys():
        values, geographic = values[[axes["latitude"], axes["longitude"]]], True
    elif {"x", "y"} <= axes.keys():
        values = values[[axes["y"], axes["x"]] if geographic else [axes["x"], axes["y"]]]
    array = as_floats(values, "coordinates")
    if array.shape != (len(names), 2):
        raise InputError(f"coordinates must be {len(names)} × 2, not of shape {array.shape}")
    array = array[_order(row_names(values), names, "coordinates, row")]
    array = finished(array, names, "coordinates", signed=True)
    if geographic and (off_globe := (np.abs(array) > (90, 360)).any(axis=1)).any():
        node = quoted(names[off_globe.argmax()])
        raise InputError(f"coordinates of {node} are not a latitude and a longitude, in that order")
    return array, geographic


def finished(
    array: np.ndarray, names: Sequence[str], what: str, signed: bool = False, infinite: bool = False
) -> np.ndarray:
    """The array, read-only, once every value is known to be finite and not negative.

    `signed` allows negative values, and `infinite` allows +inf.
    """
    bad = ~np.isfinite(array) if signed else ~((infinite | np.isfinite(array)) & (array >= 0))
    if bad.any():
        cell = np.unravel_index(bad.argmax(), bad.shape)
        nodes = " to ".join(quoted(names[node]) for node in (cell[:1] if signed else cell))
        fault = "negative" if np.isfinite(array[cell]) else "missing or not finite"
        raise InputError(f"{what}, {nodes}: the value {array[cell]:g} is {fault}")
    array = np.ascontiguousarray(array)
    array += 0.0  # -0.0 becomes 0.0, so that equal data hash alike
    array.flags.writeable = False
    return array
