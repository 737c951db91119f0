"""The clauses that say "these nodes have hubs, and no route among them breaks the limit".

    (1)  a rung of a hub's ladder implies the one below, and the lowest opens the hub
    (2)  each node has a hub whose collection and delivery ladders both reach it
    (3)  a collection rung of k and a delivery rung of m exclude each other
         where collection + α·t[k,m] + delivery breaks the limit

With symmetric times one ladder serves for both. docs/models/center.md shows why this is exact.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from ortools.sat.python import cp_model_helper

from hubtasks.clock import Clock
from hubtasks.engines.radius.ladders import Ladders, clashes, ladders_of
from hubtasks.engines.radius.times import Times

MOST_LITERALS = 20_000_000


class TooLargeError(Exception):
    """The clauses would not fit in memory or in the time left."""


class Clauses:
    """Rows are the given `nodes`; columns are the `hubs` that may open. ~v negates variable v."""

    def __init__(
        self, times: Times, limit: float, allowed: np.ndarray, nodes: np.ndarray, clock: Clock
    ) -> None:
        self.proto: Any = cp_model_helper.CpModelProto()
        self.nodes, self.hubs = nodes, np.flatnonzero(allowed.diagonal())
        self._limit, self._clock, self._size, self._literals = limit, clock, 0, 0
        table = np.ix_(nodes, self.hubs)
        self._allowed = allowed[table]
        self._inward, self._outward = times.collection[table], times.delivery[table]
        trunk = times.trunk[np.ix_(self.hubs, self.hubs)]
        symmetric = np.array_equal(self._inward, self._outward) and np.array_equal(trunk, trunk.T)

        collection = self._add_ladders(self._inward, self._allowed)
        delivery = collection if symmetric else self._add_ladders(self._outward, self._allowed)
        self.opened = collection.base + collection.starts[:-1]
        if symmetric and times.round_trip:
            self.serves = collection.needed
        else:
            self.serves = np.full(self._allowed.shape, -1)
            self.serves[self._allowed] = self._add_variables(int(self._allowed.sum()))
            self._require_rungs(collection, delivery)
        if not symmetric:
            for one, other in zip(self.opened, delivery.base + delivery.starts[:-1], strict=True):
                self._imply(one, [other])
                self._imply(other, [one])
        for row in self.serves:
            self.proto.constraints.add().bool_or.literals.extend(row[row >= 0].tolist())

        columns = np.arange(len(self.hubs))
        for k in columns.tolist():
            partners = columns[k + 1 :] if symmetric else np.delete(columns, k)
            self._exclude(collection, k, delivery, partners, trunk[k])
        if not times.round_trip:
            self._limit_clusters_without_round_trips(trunk)
        elif not symmetric:
            for k in columns.tolist():
                self._exclude(collection, k, delivery, columns[k : k + 1], trunk[k])

    def count_hubs(self, fewest: int, most: int, minimise: bool) -> None:
        opened, ones = self.opened.tolist(), [1] * len(self.opened)
        count = self.proto.objective if minimise else self.proto.constraints.add().linear
        count.vars.extend(opened)
        count.coeffs.extend(ones)
        count.domain.extend([fewest, most])

    def allocation(self, values: np.ndarray, n: int) -> np.ndarray:
        """`hub_of` from a solution, with -1 for the nodes that the clauses leave out."""
        serving = (self.serves >= 0) & (values[self.serves] > 0)
        nearest = np.where(serving, self._inward + self._outward, np.inf).argmin(axis=1)
        hub_of, opened = np.full(n, -1, dtype=np.int32), self.hubs[values[self.opened] > 0]
        hub_of[self.nodes] = self.hubs[nearest]
        hub_of[opened] = opened
        return hub_of

    def _limit_clusters_without_round_trips(self, trunk: np.ndarray) -> None:
        """A hub may serve one outlier, whose own round trip breaks the limit; two always clash.

        The other nodes get ladders of their own, which the outlier's legs must also respect.
        """
        outlier = self._allowed & (self._inward + self._outward > self._limit)
        collection = self._add_ladders(self._inward, self._allowed & ~outlier)
        delivery = self._add_ladders(self._outward, self._allowed & ~outlier)
        self._require_rungs(collection, delivery)
        for k in range(len(self.hubs)):
            self._exclude(collection, k, delivery, np.array([k]), trunk[k])
            rows = np.flatnonzero(outlier[:, k])
            self.proto.constraints.add().at_most_one.literals.extend(self.serves[rows, k].tolist())
            for legs, ladders in ((self._inward, delivery), (self._outward, collection)):
                first, end = ladders.starts[k : k + 2]
                rungs = first + (
                    legs[rows, k, None] + ladders.lengths[first:end] <= self._limit
                ).sum(1)
                for row, rung in zip(rows[rungs < end], rungs[rungs < end], strict=True):
                    # The lowest rung stands for the hub itself, which is always there.
                    barred = self.serves[row, k] if rung == first else ladders.base + rung
                    self._imply(self.serves[row, k], [~barred])

    def _add_variables(self, count: int) -> range:
        for _ in range(count):
            self.proto.variables.add().domain.extend((0, 1))
        self._size += count
        return range(self._size - count, self._size)

    def _add_ladders(self, legs: np.ndarray, allowed: np.ndarray) -> Ladders:
        self._spend(20 * int(allowed.sum()))
        ladders = ladders_of(legs, allowed, self._size)
        self._add_variables(len(ladders.lengths))
        for rung in (ladders.base + np.flatnonzero(ladders.lengths)).tolist():
            self._imply(rung, [rung - 1])
        return ladders

    def _require_rungs(self, collection: Ladders, delivery: Ladders) -> None:
        served = collection.needed >= 0
        needs = (
            table[served].tolist() for table in (self.serves, collection.needed, delivery.needed)
        )
        for serves, *rungs in zip(*needs, strict=True):
            self._imply(serves, set(rungs))

    def _exclude(
        self, own: Ladders, k: int, others: Ladders, partners: np.ndarray, trunk: np.ndarray
    ) -> None:
        first, end = own.starts[k : k + 2].tolist()
        rungs, ends = clashes(
            own.lengths[first:end], trunk, partners, others.starts, others.lengths, self._limit
        )
        self._spend(len(rungs))
        barred, start = (~(others.base + rungs)).tolist(), 0
        for rung, stop in enumerate(ends.tolist(), own.base + first):
            if stop > start:
                self._imply(rung, barred[start:stop])
            start = stop

    def _imply(self, cause: int, consequences: Iterable[int]) -> None:
        if cause % 1024 == 0:
            self._spend(0)
        constraint = self.proto.constraints.add()
        constraint.enforcement_literal.append(cause)
        constraint.bool_and.literals.extend(list(consequences))

    def _spend(self, literals: int) -> None:
        self._literals += literals
        if self._literals > MOST_LITERALS or self._clock.expired:
            raise TooLargeError
