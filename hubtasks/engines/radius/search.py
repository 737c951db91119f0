"""The GA operators that center and covering share. A genome is `hub_of`."""

import numpy as np

from hubtasks.engines.radius.problem import RadiusProblem
from hubtasks.engines.radius.times import times_of
from hubtasks.ga.search import Search
from hubtasks.hub_genes import swap_hubs
from hubtasks.problem import Design


class RadiusSearch(Search):
    def __init__(self, problem: RadiusProblem) -> None:
        self.times = times_of(problem)
        self.nearness = self.times.collection + self.times.delivery
        self.candidates = problem.candidates.copy()

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        return swap_hubs(self.nearness, self.candidates, genomes, seed)

    def decode(self, genome: np.ndarray) -> Design:
        return {"hub_of": genome}
