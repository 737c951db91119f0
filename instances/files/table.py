"""What is read from one file or sheet, before it is matched with the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from instances.names import name_key
from instances.wording import counted


class Caution(str):
    """A note on a table that its user is warned of, not only shown on request."""


@dataclass(frozen=True)
class TableSpec:
    """What a table is read as, and what is known by then."""

    role: str  # flow, distance, time, or the name of a further table
    size: int | None = None
    missing_is_zero: bool = False
    clear_diagonal: bool = False
    known_keys: frozenset[str] = frozenset()  # the nodes' names and ids in other tables
    repeats: str | None = None
    links: bool = False  # only links have a value, and other pairs take the shortest path
    drop_idle: bool = False
    kept: frozenset[str] | None = None  # the names and ids of the only nodes that matter
    coordinates_hint: str = ""  # how to do without this table

    @property
    def is_distance_or_time(self) -> bool:
        """Distances and times, which are zero from a node to itself and only there."""
        return self.role in ("distance", "time")


class Links(NamedTuple):
    """Directed links between a table's nodes."""

    origins: np.ndarray
    destinations: np.ndarray
    lengths: np.ndarray
    passable: np.ndarray  # for each node, whether a path may lead through it


@dataclass
class Table:
    """Values with one row a node: a matrix, a column, or the names alone."""

    source: str
    layout: str
    values: np.ndarray
    place: Callable[[int], str]  # where a node's row is in the file
    labels: list[list[str]] = field(default_factory=list)  # each way of naming the nodes
    ordered: bool = True  # False where the file's order says nothing, as in a shuffled list
    partial: bool = False  # True where nodes that it leaves out have zeros
    notes: list[str] = field(default_factory=list)
    holds_flows: bool = False
    absent_pairs: int = 0  # among the nodes of a partial table
    links: Links | None = None  # in place of values

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def keys(self) -> frozenset[str]:
        """Every name and id of its nodes, as they are compared."""
        return frozenset(name_key(name) for names in self.labels for name in names)

    def among(self, kept: np.ndarray) -> "Table":
        """The matrix without the idle nodes, which the mask leaves out."""
        if kept.all():
            return self
        nodes = np.flatnonzero(kept).tolist()
        return replace(
            self,
            values=self.values[np.ix_(nodes, nodes)],
            place=lambda node: self.place(nodes[node]),
            labels=[[names[node] for node in nodes] for names in self.labels],
            notes=[*self.notes, f"{counted(self.size - len(nodes), 'node')} without flow dropped"],
        )


def whole_numbers(labels: Sequence[str]) -> list[int] | None:
    keys = [name_key(label) for label in labels]
    if all(key.isascii() and key.isdigit() and len(key) < 19 for key in keys):
        return [int(key) for key in keys]
    return None


def is_count(labels: Sequence[str], in_order: bool = True) -> bool:
    """Whether labels only number the nodes, from 0 or from 1."""
    numbers = whole_numbers(labels)
    if not numbers or min(numbers) > 1:
        return False
    in_turn = list(range(min(numbers), min(numbers) + len(numbers)))
    return in_turn == (numbers if in_order else sorted(numbers))


def are_distinct(labels: Sequence[str]) -> bool:
    keys = {name_key(label) for label in labels}
    return len(keys) == len(labels) and "" not in keys
