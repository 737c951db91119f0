"""What a caller declares about a group of the store."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from store.labels import Label

STATUS = "status"
PENDING = 0


@dataclass(frozen=True)
class Variable:
    """One value a cell, or one row a cell if it lies `along` a further dimension."""

    dtype: str  # a Zarr v3 data type: "int8", "float64", "bool", "string"...
    fill: Any
    along: str | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class StoredNetwork:
    """The input data of the cells whose labels and settings match `where`."""

    where: Mapping[str, Label]
    fingerprint: str
    description: Mapping[str, Any]
    arrays: Callable[[], Mapping[str, np.ndarray]]


@dataclass(frozen=True)
class GroupSpec:
    """A grid of cells, and what must be the same for them to share a group with stored ones."""

    name: str
    axes: Mapping[str, Sequence[Label]]
    variables: Mapping[str, Variable]
    lengths: Mapping[str, int] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Label] = field(default_factory=dict)
    networks: Sequence[StoredNetwork] = ()
    attrs: dict[str, Any] = field(default_factory=dict)
    retryable: Sequence[int] = ()
    implied: Mapping[str, Any] = field(default_factory=dict)
    """The settings of the stored cells, where the store has no record of them."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())
