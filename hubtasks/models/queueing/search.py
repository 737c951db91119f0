"""The queueing model's operators for the GA."""

import numpy as np

from hubtasks.models.queueing.genes import SiteSearch
from hubtasks.models.queueing.moves import descend
from hubtasks.models.queueing.problem import QueueingProblem

_SOFTEST_RANGE = 200.0


class QueueingSearch(SiteSearch):
    def __init__(self, problem: QueueingProblem) -> None:
        super().__init__(problem, problem.busiest_candidates())
        # Moves are only estimated, so there a steep decay is eased until nothing underflows.
        steepness = self.market.remoteness.max(axis=0) / _SOFTEST_RANGE
        self.soft_appeal = self.market.appeal
        if steepness.max() > 1:
            self.soft_appeal = np.exp(-self.market.remoteness / np.maximum(steepness, 1))

    def create(self, count: int, seed: int) -> np.ndarray:
        """Random, but for one founder of the busiest sites, which the default rate can serve."""
        genomes = super().create(count, seed)
        genomes[0] = np.arange(self.problem.p)
        return genomes

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        """Keep the shared sites, then the father's near a random node and the mother's far off."""
        rng, count = np.random.default_rng(seed), len(mothers)
        centres = rng.integers(self.problem.n, size=count)
        remoteness = self.problem.network.distance[np.ix_(centres, self.sites)]
        offset = remoteness - remoteness[np.arange(count), rng.choice(mothers.T)][:, None]
        of_mother, of_father = self._bits(mothers), self._bits(fathers)
        keys = np.where(of_father, offset, np.where(of_mother, -offset, np.inf))
        return self._lowest(np.where(of_mother & of_father, -np.inf, keys))

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        """Two or three swaps, since the local search would mostly undo one."""
        for swap in range(2 + seed % 2):
            genomes = super().mutate(genomes, seed + swap)
        return genomes

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        scores, p = [], self.problem.p
        for genome in genomes:
            is_closed = np.ones(len(self.sites), dtype=bool)
            is_closed[genome] = False
            order = np.concatenate([genome, is_closed.nonzero()[0]], dtype=np.int32)
            scores.append(descend(self.market, self.soft_appeal, order, p, seed))
            genome[:] = np.sort(order[:p])
        return np.array(scores)
