"""The best design so far, and the cutoff that it sets."""

import math

import numpy as np

from hubtasks.models.median.costs import Costs, cost_of
from hubtasks.models.median.moves import descend_all
from hubtasks.tolerances import OPTIMAL_GAP


class Incumbent:
    def __init__(self, costs: Costs, descend: bool) -> None:
        self.hub_of = np.empty(0, dtype=np.int32)
        self.cost = math.inf
        self._costs = costs
        self._descend = descend

    @property
    def cutoff(self) -> float:
        """Designs that cost this much or more need no further look."""
        return self.cost * (1 - OPTIMAL_GAP / 10)

    def offer(self, hub_of: np.ndarray) -> None:
        hub_of = hub_of.astype(np.int32)
        if self._descend:
            descend_all(self._costs, hub_of[None])
        cost = cost_of(self._costs, hub_of)
        if cost < self.cost:
            self.hub_of, self.cost = hub_of, cost

    def offer_rounded(self, hub_merit: np.ndarray, assignment_merit: np.ndarray) -> None:
        """Open the p candidates of most merit, and give each node the best of them."""
        candidates = np.flatnonzero(self._costs.candidates)
        hubs = candidates[np.argsort(-hub_merit[candidates], kind="stable")[: self._costs.p]]
        ranks = np.lexsort((self._costs.access[:, hubs], -assignment_merit[:, hubs]), axis=1)
        hub_of = hubs[ranks[:, 0]]
        hub_of[hubs] = hubs
        self.offer(hub_of)
