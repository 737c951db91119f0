"""What both of the model's GAs share. A genome is the market's open sites, in rising order."""

import numpy as np

from hubtasks.ga.search import Search
from hubtasks.models.queueing.market import market_of
from hubtasks.models.queueing.problem import QueueingProblem
from hubtasks.problem import Design


class SiteSearch(Search):
    def __init__(self, problem: QueueingProblem, sites: np.ndarray) -> None:
        self.problem, self.sites = problem, sites
        self.market = market_of(problem, sites)

    def create(self, count: int, seed: int) -> np.ndarray:
        return self._lowest(np.random.default_rng(seed).random((count, len(self.sites))))

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        """Swap a random open site for a random closed one."""
        rng, bits, members = np.random.default_rng(seed), self._bits(genomes), range(len(genomes))
        if bits.all():
            return genomes
        entering = (rng.random(bits.shape) + bits).argmin(axis=1)
        genomes[members, rng.integers(self.problem.p, size=len(genomes))] = entering
        return np.sort(genomes, axis=1)

    def decode(self, genome: np.ndarray) -> Design:
        return self.problem.design_of(self.sites[genome])

    def _bits(self, genomes: np.ndarray) -> np.ndarray:
        bits = np.zeros((len(genomes), len(self.sites)), dtype=bool)
        np.put_along_axis(bits, genomes, True, axis=1)
        return bits

    def _lowest(self, keys: np.ndarray) -> np.ndarray:
        """For each row, the genome of the p sites with the lowest keys."""
        chosen = np.argpartition(keys, self.problem.p - 1, axis=1)[:, : self.problem.p]
        return np.sort(chosen, axis=1).astype(np.int32)
