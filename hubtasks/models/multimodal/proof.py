"""What `exact` and `mip` share: the best design so far, and the bound that holds at any time."""

import math

import numpy as np

from hubtasks.models.multimodal.descent import completed
from hubtasks.models.multimodal.hub_sets import HubSets
from hubtasks.models.multimodal.instance import MultimodalProblem
from hubtasks.outcome import Outcome
from hubtasks.problem import Design
from hubtasks.proof import ProofOptions

_CLOSE_ENOUGH = 1e-9
"""A branch that could gain at most this share is closed, and the bound reported says so."""


class Proof:
    def __init__(self, problem: MultimodalProblem, options: ProofOptions) -> None:
        self.problem, self.instance = problem, problem.instance()
        self.best: Design | None = options.start_design(problem)
        self.cost = math.inf if self.best is None else problem.evaluate(self.best).objective
        self.hub_sets = HubSets(self.instance, options.clock.part(0.5))

    @property
    def cutoff(self) -> float:
        """Only designs below this are of interest. None is below 0."""
        return (1 - _CLOSE_ENOUGH) * self.cost if self.cost > 0 else -math.inf

    def offer(self, hub_of: np.ndarray, central_of: np.ndarray) -> float:
        """The cost of these tiers with their best modes; infinite if they are infeasible."""
        design = completed(self.problem, self.instance, hub_of, central_of)
        evaluation = self.problem.evaluate(design)
        cost = evaluation.objective if evaluation.feasible else math.inf
        if cost < self.cost:
            self.best, self.cost = design, cost
        return cost

    def outcome(self, unfinished: float, message: str = "") -> Outcome:
        """`unfinished` bounds all designs of the hub sets handed out that are not ruled out."""
        bound = max(self.hub_sets.bound, unfinished if self.hub_sets.exhausted else 0.0)
        if self.best is None and bound == math.inf:
            return Outcome(infeasible=True)
        return Outcome(self.best, max(0.0, min(bound, self.cutoff)), message=message)
