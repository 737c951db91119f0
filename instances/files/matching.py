"""One order of nodes for all of a network's tables. Labelled ones are matched by name."""

from dataclasses import dataclass

import numpy as np

from instances.errors import InputError
from instances.files.table import Table, is_count, whole_numbers
from instances.names import name_key, order_of, quoted


@dataclass
class Roster:
    """The network's nodes in order, under each of their names."""

    owner: str  # the table that they come from
    labels: list[list[str]]
    size: int
    disorder: str | None = None  # why a table without labels cannot be placed

    @property
    def names(self) -> list[str] | None:
        return self.labels[0] if self.labels else None

    def positions(self, table: Table) -> np.ndarray:
        """Where each of the network's nodes is in the table, or -1 in a partial one."""
        pair = self.closest_labels(table)
        if pair is None:
            return self._by_position(table)
        names, labels = pair
        if not table.partial:
            return np.array(order_of(names, labels, table.place, self.owner))
        known = set(map(name_key, labels))
        absent = [name for name in names if name_key(name) not in known]
        order = np.array(order_of(names, [*labels, *absent], table.place, self.owner))
        return np.where(order < table.size, order, -1)

    def arranged(self, table: Table) -> np.ndarray:
        """A matrix in the network's order."""
        order = self.positions(table)
        if np.array_equal(order, np.arange(table.size)):
            return table.values
        return np.pad(table.values, (0, 1))[np.ix_(order, order)]

    def closest_labels(self, table: Table) -> tuple[list[str], list[str]] | None:
        """Names that overlap at all decide, so that a misspelt one is not rescued by its number."""
        pairs = [(names, labels) for names in self.labels for labels in table.labels]

        def closeness(pair: tuple[list[str], list[str]]) -> tuple[bool, int]:
            shared = len(set(map(name_key, pair[0])) & set(map(name_key, pair[1])))
            return shared > 0 and not whole_numbers(pair[0]), shared

        best = max(pairs, key=closeness, default=None)
        if best is None or closeness(best)[1]:
            return best
        only_numbered = len(table.labels) == 1 and self._numbers(table) is not None
        return None if only_numbered and not any(map(whole_numbers, self.labels)) else best

    def _numbers(self, table: Table) -> np.ndarray | None:
        """The positions that a table's labels stand for, where they count from 0 or 1."""
        numbers = whole_numbers(table.labels[-1]) if table.labels else list(range(table.size))
        if not numbers or not (min(numbers) == 0 or max(numbers) == self.size):
            return None
        positions = np.array(numbers) - (min(numbers) > 0)
        return positions if positions.max() < self.size or not table.labels else None

    def _by_position(self, table: Table) -> np.ndarray:
        if table.size != self.size and not (table.partial and table.size < self.size):
            raise InputError(
                f"{table.place(min(table.size - 1, self.size))}: this table has {table.size} "
                f"nodes, but {self.owner} has {self.size}"
            )
        numbers = self._numbers(table)
        if numbers is None:
            raise InputError(
                f"{table.place(0)}: {quoted(table.labels[0][0])} cannot be placed, since "
                f"{self.owner} has no names; add them there, or add a table of nodes"
            )
        if self.disorder:
            raise InputError(
                f"{table.source} has no names, and {self.disorder}; add the names to it"
            )
        if self.labels and not table.labels and not is_count(self.labels[0]):
            table.notes.append(f"taken to be in the order of {self.owner}")
        order = np.full(self.size, -1)
        order[numbers] = np.arange(table.size)
        return order


def roster_of(tables: list[Table]) -> Roster:
    """The nodes as the first table that names them all has them."""
    complete = [table for table in tables if not table.partial] or tables

    def merit(table: Table) -> tuple[bool, bool, bool]:
        worded = bool(table.labels) and not is_count(table.labels[0], in_order=False)
        return not worded, not table.labels, not table.ordered

    owner = min(complete, key=merit)
    roster = Roster(owner.source, owner.labels, owner.size)
    counted = np.arange(owner.size)
    others = [table for table in complete if table.labels and table.ordered and table is not owner]
    rival = next((t for t in others if not np.array_equal(roster.positions(t), counted)), None)
    if not owner.ordered:
        roster.disorder = f"{owner.source} is in no order that it could follow"
    elif rival and roster.closest_labels(rival):
        roster.disorder = f"could be in the order of {owner.source} or of {rival.source}"
    elif any(is_count(ids, in_order=False) and not is_count(ids) for ids in owner.labels):
        roster.disorder = f"could follow the rows of {owner.source} or their numbers"
    return roster


def share_their_border(flow: Table, distance: Table) -> bool:
    """Whether two bare tables have the same distinct numbers in their first rows and columns."""
    if flow.labels or distance.labels or flow.size != distance.size or flow.size < 4:
        return False
    border = np.sort(flow.values[0, 1:])
    edges = (flow.values[1:, 0], distance.values[0, 1:], distance.values[1:, 0])
    return (
        len(set(border)) == len(border)
        and all(np.array_equal(border, np.sort(edge)) for edge in edges)
        and not np.array_equal(flow.values, distance.values)
    )
