"""What `exact` and `mip` share: the best design so far, and the bound that holds at any time."""

import math

import numpy as np

from hubtasks.engines.multimodal.descent import completed
from hubtasks.engines.multimodal.hub_sets import HubSets
from hubtasks.engines.multimodal.instance import MultimodalProblem
from hubtasks.method import Outcome, Run
from hubtasks.problem import Design

_CLOSE_ENOUGH = 1e-9
"""A branch that could gain at most this share is closed, and the bound reported says so."""


class Proof:
    def __init__(self, problem: MultimodalProblem, run: Run) -> None:
        self.problem, self.instance = problem, problem.instance()
        self.best: Design | None = None
        self.cost = math.inf
        self.cutoff = math.inf
        """Only designs below this are of interest."""
        if start := run.start_design(problem):
            self._consider(start)
        self.hub_sets = HubSets(self.instance, run.clock.part(0.5))

    def lower_cutoff(self, cost: float) -> None:
        self.cutoff = min(self.cutoff, (1 - _CLOSE_ENOUGH) * cost if cost > 0 else -math.inf)

    def offer(self, hub_of: np.ndarray, central_of: np.ndarray) -> None:
        """Keep these tiers, with their best modes, if the evaluator finds them the best so far."""
        self._consider(completed(self.problem, self.instance, hub_of, central_of))

    def _consider(self, design: Design) -> None:
        evaluation = self.problem.evaluate(design)
        if evaluation.feasible and evaluation.objective < self.cost:
            self.best, self.cost = design, evaluation.objective
            self.lower_cutoff(self.cost)

    def outcome(self, unfinished: float, message: str = "") -> Outcome:
        """`unfinished` bounds all designs of the hub sets handed out that are not ruled out."""
        bound = max(self.hub_sets.bound, unfinished if self.hub_sets.exhausted else 0.0)
        bound = min(bound, self.cutoff)
        if bound == math.inf:
            return Outcome(infeasible=True)
        return Outcome(self.best, max(0.0, bound), message=message)
