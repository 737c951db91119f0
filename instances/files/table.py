"""What is read from one file or sheet, before it is matched with the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from instances.names import name_key


@dataclass(frozen=True)
class Wanted:
    """What a table is read as, and what is known by then."""

    role: str  # flow, distance, time, or the name of a further table
    size: int | None = None
    missing_is_zero: bool = False
    clear_diagonal: bool = False
    known_keys: frozenset[str] = frozenset()  # the nodes' names and ids in other tables

    @property
    def is_separation(self) -> bool:
        """Distances and times, which are zero from a node to itself and only there."""
        return self.role in ("distance", "time")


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

    @property
    def size(self) -> int:
        return len(self.values)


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
    counted = list(range(min(numbers), min(numbers) + len(numbers)))
    return counted == (numbers if in_order else sorted(numbers))


def are_distinct(labels: Sequence[str]) -> bool:
    keys = {name_key(label) for label in labels}
    return len(keys) == len(labels) and "" not in keys
