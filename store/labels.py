"""The values along an axis: when two are the same, and how they look as a coordinate."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Label = str | bool | int | float | None
"""`None` stands for a default that is worked out for each cell."""

SIGNIFICANT_DIGITS = 12
DEFAULT_AS_TEXT = "default"


def canonical(value: Any) -> Any:
    """The value as plain Python, with floats rounded so that 0.1 + 0.2 is 0.3."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return None if math.isnan(value) else float(f"{value:.{SIGNIFICANT_DIGITS}g}") + 0.0
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    if isinstance(value, Mapping):
        return {str(name): canonical(item) for name, item in value.items()}
    return value


def identity(value: Any) -> Hashable:
    """Equal for values that mean the same: 1 is 1.0, and is not True."""
    value = canonical(value)
    if isinstance(value, list):
        return tuple(identity(item) for item in value)
    if isinstance(value, dict):
        return frozenset((name, identity(item)) for name, item in value.items())
    return isinstance(value, bool), value


def distinct(labels: Iterable[Label]) -> list[Label]:
    """Each label once, in the order of first appearance."""
    first: dict[Hashable, Label] = {}
    for label in labels:
        first.setdefault(identity(label), label)
    return list(first.values())


def positions(labels: Sequence[Label]) -> dict[Hashable, int]:
    return {identity(label): index for index, label in enumerate(labels)}


def as_coordinate(labels: Sequence[Label]) -> np.ndarray:
    """The labels in the narrowest of bool, int64, float64 and text that keeps them apart."""
    kinds = {type(label) for label in labels}
    if kinds == {bool}:
        return np.array(labels, dtype=bool)
    if kinds == {int} and all(_is_within(label, 2**63) for label in labels):
        return np.array(labels, dtype=np.int64)
    if kinds <= {int, float, type(None)} and all(_is_within(label, 2**53) for label in labels):
        return np.array([math.nan if label is None else label for label in labels], dtype=float)
    return np.array([DEFAULT_AS_TEXT if x is None else str(x) for x in labels], dtype=object)


def sort_order(labels: Sequence[Label]) -> list[int]:
    """The positions of the labels in the order of their coordinate, NaN last."""
    return np.argsort(as_coordinate(labels), kind="stable").tolist()


def _is_within(label: Label, limit: int) -> bool:
    return not isinstance(label, int) or abs(label) < limit
