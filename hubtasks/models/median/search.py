"""The median's operators for the GA. A genome is `hub_of`."""

import numpy as np

from hubtasks.ga.search import Search
from hubtasks.hub_genes import cross_regions, nudge_hubs, random_allocations, swap_hubs
from hubtasks.models.median.costs import costs_of
from hubtasks.models.median.moves import descend_all
from hubtasks.models.median.problem import MedianProblem
from hubtasks.problem import Design

FAR_SHARE = 0.5
"""Of mutations: these open a hub anywhere, and the rest shift hubs a little."""
MOST_AT_ONCE = 16
WORK_AT_ONCE = 40_000_000
"""Designs in a batch share their passes over the matrices, but the clock waits for them all."""


class MedianSearch(Search):
    def __init__(self, problem: MedianProblem) -> None:
        self.costs = costs_of(problem)
        self.required = problem.required
        work = problem.n * (problem.n + problem.p**2)
        self.improved_at_once = max(1, min(MOST_AT_ONCE, WORK_AT_ONCE // work))

    def create(self, count: int, seed: int) -> np.ndarray:
        costs = self.costs
        return random_allocations(
            costs.access, costs.candidates, costs.p, count, seed, self.required
        )

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        return cross_regions(self.costs.access, self.costs.length[0], mothers, fathers, seed)

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        access, distance, sites = self.costs.access, self.costs.length[0], self.costs.candidates
        far = np.random.default_rng(seed).random(len(genomes)) < FAR_SHARE
        genomes[far] = swap_hubs(access, sites, genomes[far], seed, self.required)
        genomes[~far] = nudge_hubs(access, distance, sites, genomes[~far], seed, self.required)
        return genomes

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        return descend_all(self.costs, genomes)

    def decode(self, genome: np.ndarray) -> Design:
        return {"hub_of": genome}
