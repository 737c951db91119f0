"""A proof's subproblems: a set of hubs, and a case, which also fixes what is fortified."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubtasks.clock import Clock
from hubtasks.models.reliable.backbone import backbone_of, estimate, refine
from hubtasks.models.reliable.costs import costs_of, sites_of
from hubtasks.models.reliable.layout import burdens
from hubtasks.models.reliable.moves import index_pairs
from hubtasks.models.reliable.problem import ReliableProblem
from hubtasks.models.reliable.tables import Tables, pass_messages
from hubtasks.problem import Design
from hubtasks.tolerances import OPTIMAL_GAP

ENTRIES_BETWEEN_CLOCK_CHECKS = 20_000
LEAST_PROGRESS = 0.05
"""Message passing stops once a sweep closes less than this share of the way to the cutoff."""


class OutOfTimeError(Exception):
    pass


class Proof:
    """What all subproblems share: the data, the clock and the best design so far."""

    def __init__(self, problem: ReliableProblem, clock: Clock) -> None:
        self.problem, self.clock = problem, clock
        self.costs, self.sites = costs_of(problem), sites_of(problem)
        self.best: Design | None = None
        self.cutoff = math.inf
        """A subproblem is closed when its bound reaches this, a hair below the best design."""

    def offer(self, design: Design) -> bool:
        """Keep the design if it is the best so far, and say whether it is feasible."""
        evaluation = self.problem.evaluate(design)
        cutoff = evaluation.objective * (1 - OPTIMAL_GAP / 100)
        if evaluation.feasible and cutoff < self.cutoff:
            self.best, self.cutoff = design, cutoff
        return evaluation.feasible

    def check_clock(self) -> None:
        if self.clock.expired:
            raise OutOfTimeError

    def tighten(self, tables: Tables, bound: float) -> float:
        while bound < self.cutoff:
            self.check_clock()
            slack = self.cutoff - bound
            gained = pass_messages(tables, slack)
            bound = self.cutoff if gained >= slack else bound + gained
            if gained <= LEAST_PROGRESS * slack:
                break
        return bound


class HubSet:
    def __init__(self, proof: Proof, hubs: np.ndarray, routing_floor: float) -> None:
        self.proof, self.hubs, self.routing_floor = proof, hubs, routing_floor
        self.backbone = backbone_of(proof.costs, hubs)
        self.pair_of = index_pairs(self.backbone.pairs, proof.problem.n)
        self.allowed = np.ones((proof.problem.n, len(hubs)), dtype=bool)
        self.allowed[hubs] = np.eye(len(hubs), dtype=bool)

    def cases(self) -> Iterator["Case"]:
        """Each affordable fortification whose floor is below the cutoff, not only the fullest:
        with a low disruption weight, or a backup better than its primary, failure can pay.
        """
        proof, p = self.proof, len(self.hubs)
        if proof.problem.capacitated and not self._burdens_may_fit():
            return
        price, exposure = proof.sites.price[self.hubs], proof.sites.exposure[self.hubs]
        floor = self.routing_floor + proof.sites.fixed[self.hubs].sum()
        undecided: list[tuple[tuple[bool, ...], float, float]] = [((), 0.0, floor)]
        while undecided:
            proof.check_clock()
            fortified, spent, floor = undecided.pop()
            slot = len(fortified)
            if floor >= proof.cutoff or spent > proof.sites.budget:
                continue
            if slot == p:
                yield Case(self, np.array(fortified))
                continue
            undecided.append(((*fortified, False), spent, floor + exposure[slot]))
            undecided.append(((*fortified, True), spent + price[slot], floor))

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        return self.entries_within(self.allowed)

    def entries_within(self, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The allowed entries (i, j, k, m), and where each stands in the flattened joint tables."""
        pairs, p = self.backbone.pairs, len(self.hubs)
        pair, k, m = np.nonzero(allowed[pairs[:, 0], :, None] & allowed[pairs[:, 1], None, :])
        return np.column_stack([pairs[pair], k, m]), (pair * p + k) * p + m

    def _burdens_may_fit(self) -> bool:
        burden, capacity = burdens(self.proof.costs, self.hubs), self.proof.sites.capacity
        fits = burden[:, None] + burden[self.hubs] <= capacity[self.hubs]
        fits[self.hubs] = True
        self.allowed &= fits
        return bool(self.allowed.any(axis=1).all() and burden.sum() <= capacity[self.hubs].sum())


@dataclass
class Case:
    hub_set: HubSet
    fortified: np.ndarray

    @property
    def base(self) -> float:
        """The cost of everything but the backbone's pairs."""
        hub_set = self.hub_set
        return hub_set.proof.sites.cost(hub_set.hubs, self.fortified) + hub_set.backbone.settled

    def estimated(self) -> Tables:
        return self._tables(self.hub_set.allowed, *self.hub_set.entries, exactly=False)

    def exact(self, allowed: np.ndarray) -> Tables:
        return self._tables(allowed, *self.hub_set.entries_within(allowed), exactly=True)

    def _tables(
        self, allowed: np.ndarray, entries: np.ndarray, positions: np.ndarray, exactly: bool
    ) -> Tables:
        proof, backbone = self.hub_set.proof, self.hub_set.backbone
        cost = np.empty(len(entries))
        for first in range(0, len(entries), ENTRIES_BETWEEN_CLOCK_CHECKS):
            proof.check_clock()
            part = slice(first, first + ENTRIES_BETWEEN_CLOCK_CHECKS)
            estimate(proof.costs, backbone, self.fortified, entries[part], cost[part])
            if exactly:
                refine(proof.costs, backbone, self.fortified, entries[part], cost[part])
        joint = np.zeros((len(backbone.pairs), len(self.fortified) ** 2))
        joint.ravel()[positions] = cost
        return Tables(self.hub_set.pair_of, joint, np.zeros(allowed.shape), allowed.copy())
