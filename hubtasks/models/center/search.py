"""The center's operators for the GA. A genome is `hub_of`."""

import numpy as np

from hubtasks.engines.radius.moves import descend
from hubtasks.engines.radius.search import RadiusSearch
from hubtasks.hub_genes import cross_regions, random_allocations
from hubtasks.models.center.problem import CenterProblem


class CenterSearch(RadiusSearch):
    def __init__(self, problem: CenterProblem) -> None:
        super().__init__(problem)
        self.p = problem.p
        self.floor = problem.unavoidable_route().time * (1 + 1e-11)

    def create(self, count: int, seed: int) -> np.ndarray:
        return random_allocations(self.nearness, self.candidates, self.p, count, seed)

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        return cross_regions(self.nearness, self.nearness, mothers, fathers, seed)

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        return np.array(
            [(0.0, descend(self.times, genome, self.floor, True, seed)) for genome in genomes]
        )
