"""The GA of Shavandi and Mardaneh Khameneh, on strings of bits with p set."""

import numpy as np

from hubtasks.ga.settings import GaSettings
from hubtasks.models.queueing.genes import SiteSearch
from hubtasks.models.queueing.market import FAINT, score
from hubtasks.models.queueing.problem import QueueingProblem


def settings(problem: QueueingProblem) -> GaSettings:
    return GaSettings(
        islands=1,
        population=max(2, round(1.5 * (problem.n - problem.p))),
        generations=2 * problem.n,
        stall=0,
        crossover=0.445,
        mutation=1.0,
        mutate_only_uncrossed=True,
        tournament=0.5,
        survival="elite",
        elites=1,
    )


class PaperSearch(SiteSearch):
    def __init__(self, problem: QueueingProblem) -> None:
        super().__init__(problem, np.flatnonzero(problem.candidates))

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        """Two-point crossover; then random bits are set or cleared until p are set."""
        rng, places = np.random.default_rng(seed), np.arange(len(self.sites))
        start, stop = np.sort(rng.integers(len(places) + 1, size=(2, len(mothers), 1)), axis=0)
        between = (start <= places) & (places < stop)
        bits = np.where(between, self._bits(fathers), self._bits(mothers))
        return self._lowest(rng.random(bits.shape) - bits)

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        tally = np.empty((2, self.problem.p))
        return np.array([score(self.market, genome, tally, FAINT) for genome in genomes])
