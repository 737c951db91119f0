"""What `exact` and `mip` share: the best design so far, and the bound that holds at any time."""

import numpy as np

from hubtasks.engines.multimodal.hub_sets import HubSets
from hubtasks.engines.multimodal.instance import MultimodalProblem
from hubtasks.engines.multimodal.local_search import completed
from hubtasks.incumbent import Incumbent
from hubtasks.method import Outcome, Run


class Proof(Incumbent):
    def __init__(self, problem: MultimodalProblem, run: Run) -> None:
        super().__init__(problem)
        self.multimodal, self.instance = problem, problem.instance()
        self.offer(run.start_design(problem))
        self.hub_sets = HubSets(self.instance, run.clock.part(0.5))

    def offer_tiers(self, hub_of: np.ndarray, central_of: np.ndarray) -> None:
        """Keep these tiers, with their best modes, if the evaluator finds them the best so far."""
        self.offer(completed(self.multimodal, self.instance, hub_of, central_of))

    def stopped_at(self, unfinished: float, message: str = "") -> Outcome:
        """`unfinished` bounds all designs of the hub sets handed out that are not ruled out."""
        bound = max(0.0, self.hub_sets.bound, unfinished if self.hub_sets.exhausted else 0.0)
        return self.outcome(bound, message)
