"""The outer loop of both proofs: every set of hubs and every fortification, lowest bound first.

Three bounds, each dearer and tighter than the last, decide which cases reach a solver: the floor of
the set, that floor with the case's own exposure, and message passing on the case's estimates. All
three ignore capacities, which can only add cost.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain, combinations, islice

import numpy as np

from hubtasks.method import Outcome, Run
from hubtasks.models.reliable.cases import Case, HubSet, OutOfTimeError, Proof
from hubtasks.models.reliable.floors import Floors
from hubtasks.models.reliable.problem import ReliableProblem

MOST_SETS = 10**9
MOST_TABLE_CELLS = 10**7
MOST_SETS_IN_MEMORY = 2_000_000
WORK_BETWEEN_CLOCK_CHECKS = 2e7

Settle = Callable[[Case, np.ndarray], float]
"""Offers a case's best design among the allowed slots, and returns a bound on all of those. The
bound need not be any higher than the cutoff."""


def prove(problem: ReliableProblem, run: Run, settle: Settle) -> Outcome:
    proof = Proof(problem, run.clock)
    sets = math.comb(int(proof.sites.allowed.sum()), problem.p)
    too_wide = (problem.n * problem.p) ** 2 / 2 > MOST_TABLE_CELLS
    hopeless = too_wide or sets > MOST_SETS
    floors = Floors(proof.costs, proof.sites)
    overall = floors.overall(problem.p, run.clock.part(0.1))
    effort = {"share": 0.9, "islands": 4, "stall": 20} if hopeless else {}
    if (start := run.start_design(problem, **effort)) is not None:
        proof.offer(start)
    if too_wide or (hopeless and start is not None):
        message = "There are too many hub sets or pairs of nodes to prove: narrow `candidates`."
        return Outcome(proof.best, min(overall, proof.cutoff), message=message)
    bound = min(_Enumeration(proof, floors, sets, settle).run(), proof.cutoff)
    if bound == math.inf:
        return Outcome(infeasible=True, message=_NO_ROOM)
    return Outcome(proof.best, max(bound, min(overall, proof.cutoff)))


_NO_ROOM = "capacity: no allocation fits the flows from and to the hubs, which may not go direct."


class _Enumeration:
    def __init__(self, proof: Proof, floors: Floors, sets: int, settle: Settle) -> None:
        self.proof, self.floors, self.settle = proof, floors, settle
        self.unseen = sets
        self.sets = combinations(np.flatnonzero(proof.sites.allowed).tolist(), proof.problem.p)

    def run(self) -> float:
        """A bound on every design below the cutoff."""
        unsettled, waiting = math.inf, 0.0
        try:
            while self.unseen:
                waiting = 0.0
                self.proof.check_clock()
                for hubs, routing_floor, floor in self._next_sets():
                    if floor >= self.proof.cutoff:
                        break
                    waiting = 0.0 if self.unseen else floor
                    for case in HubSet(self.proof, hubs, routing_floor).cases():
                        unsettled = min(unsettled, max(floor, self._bound(case)))
        except OutOfTimeError:
            return min(unsettled, waiting)
        return unsettled

    def _bound(self, case: Case) -> float:
        estimates = case.estimated()
        bound = self.proof.tighten(estimates, case.base)
        if bound < self.proof.cutoff:
            # Slots were ruled out against this cutoff, so the bound on the rest says no more.
            cutoff = self.proof.cutoff
            bound = max(bound, min(cutoff, self.settle(case, estimates.allowed)))
        return bound

    def _next_sets(self) -> Iterator[tuple[np.ndarray, float, float]]:
        """As many as memory and half the time left allow, by rising floor."""
        n, p, clock = self.proof.problem.n, self.proof.problem.p, self.proof.clock.part(0.5)
        size = 1 + int(WORK_BETWEEN_CLOCK_CHECKS / (n * p * (n + p) + 1000))
        batches: list[tuple[np.ndarray, ...]] = []
        kept = 0
        while not batches or (self.unseen and kept < MOST_SETS_IN_MEMORY and not clock.expired):
            sets = np.fromiter(chain.from_iterable(islice(self.sets, size)), int).reshape(-1, p)
            routing = self.floors.routing(sets)
            floor = routing + self.floors.siting(sets)
            keep = floor < self.proof.cutoff
            batches.append((sets[keep], routing[keep], floor[keep]))
            self.unseen, kept = self.unseen - len(sets), kept + int(keep.sum())
        sets, routing, floor = map(np.concatenate, zip(*batches, strict=True))
        return ((sets[row], routing[row], floor[row]) for row in np.argsort(floor, kind="stable"))
