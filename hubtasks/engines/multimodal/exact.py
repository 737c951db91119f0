"""The proof: list the hub sets that a linear bound leaves, and branch and bound within each."""

import math

import numpy as np

from hubtasks.clock import Clock
from hubtasks.engines.multimodal.branching import MOST_BITS, Tree, empty_tables, explore
from hubtasks.engines.multimodal.instance import MultimodalProblem
from hubtasks.engines.multimodal.local_search import descend
from hubtasks.engines.multimodal.proof import Proof
from hubtasks.engines.multimodal.routes import empty_routes
from hubtasks.engines.multimodal.state import empty_state, state_of, tiers_of
from hubtasks.incumbent import cutoff_of
from hubtasks.method import Outcome, Run

MOST_TABLE_ENTRIES = 40_000_000
_ENTRIES_BETWEEN_CLOCK_READINGS = 10_000_000


def solve(problem: MultimodalProblem, run: Run) -> Outcome:
    proof = Proof(problem, run)
    instance = proof.instance
    too_wide = max(instance.p, len(instance.capacity)) > MOST_BITS
    if too_wide or (problem.n * instance.p) ** 2 > MOST_TABLE_ENTRIES:
        return proof.stopped_at(0.0, "This is too large to prove: method 'ga' searches for longer.")
    search = _TreeSearch(proof, run.clock)
    unfinished = math.inf
    while unfinished == math.inf and not proof.hub_sets.exhausted and not run.clock.expired:
        unfinished = search.settle(*proof.hub_sets.next_batch(proof.cutoff, run.clock))
    return proof.stopped_at(unfinished)


class _TreeSearch:
    def __init__(self, proof: Proof, clock: Clock) -> None:
        self.proof, self.clock, instance = proof, clock, proof.instance
        n, p, flow = len(instance.flow), instance.p, instance.flow
        places = n + p + p * p * len(instance.due)
        # Each branch that waits has decided one more place than the branch below it.
        stack = np.zeros((places + 2, places), np.int64)
        tree = Tree(stack, proof.hub_sets.regret, flow.sum(axis=0) + flow.sum(axis=1))
        self.state = empty_state(instance)
        self.arguments = (
            instance,
            self.state,
            empty_routes(instance, p),
            empty_tables(instance),
            tree,
        )
        entries = ((n * p) ** 2 + 1000) * len(instance.due)
        self.searched_below = math.inf
        self.branches = 1 + _ENTRIES_BETWEEN_CLOCK_READINGS // entries

    def settle(self, sets: np.ndarray, bounds: np.ndarray) -> float:
        """Search these hub sets. Returns a bound on those that the clock left unfinished."""
        begun = waiting = 0
        while waiting or begun < len(sets):
            if self.clock.expired:
                return float(bounds[begun - (waiting > 0)])
            begun, waiting, cost = explore(
                *self.arguments,
                sets,
                bounds,
                min(self.proof.cutoff, self.searched_below),
                begun,
                waiting,
                self.branches,
            )
            if cost < math.inf:
                self.searched_below = cutoff_of(cost)
                self._accept(*tiers_of(self.state))
        return math.inf

    def _accept(self, hub_of: np.ndarray, central_of: np.ndarray) -> None:
        self.proof.offer_tiers(hub_of, central_of)
        polished = state_of(self.proof.instance, hub_of, central_of)
        descend(self.proof.instance, polished)
        self.proof.offer_tiers(*tiers_of(polished))
