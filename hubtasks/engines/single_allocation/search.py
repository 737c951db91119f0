"""The GA's operators for single allocation. A genome is `hub_of`."""

from functools import cached_property
from typing import Any

import numpy as np

from hubtasks.engines.single_allocation.costs import Costs, cost_of, costs_of
from hubtasks.engines.single_allocation.local_search import LocalSearch
from hubtasks.ga.search import Search
from hubtasks.hub_genes import (
    cross_regions,
    move_border_nodes,
    nudge_hubs,
    open_or_close_hubs,
    random_allocations,
    swap_hubs,
)
from hubtasks.models.median.problem import MedianProblem
from hubtasks.problem import Design

FAR_SHARE = 0.5
"""Of the mutations that move hubs: these open one anywhere, and the rest shift some a little."""
RESIZING_SHARE = 0.35
"""Of mutations, where p is free: these open or close a hub."""
BORDER_SHARE = 0.3
"""Of mutations, with capacities: these keep the hubs and move a few nodes."""
LOG_PENALTIES = (-1.5, 1.5)
"""A low first penalty lets local search pass through overloads; a high one changes a child less."""
MOST_AT_ONCE = 16
WORK_AT_ONCE = 40_000_000
"""Designs in a batch share their passes over the matrices, but the clock waits for them all."""
_MOST_FIRST_HUBS = 60


class SingleAllocationSearch(Search):
    """Regional crossover, mutations of the hubs, and local search on every child."""

    def __init__(self, problem: MedianProblem) -> None:
        self.problem, self.local_search = problem, LocalSearch(problem)
        self.tables, self.capacities = self.local_search.tables, self.local_search.capacities
        self.likely_p = problem.p or self._greedy_hub_count()
        work = problem.n * (problem.n + self.likely_p**2) * (20 if self.capacities else 1)
        self.improved_at_once = max(1, min(MOST_AT_ONCE, WORK_AT_ONCE // work))

    def _greedy_hub_count(self) -> int:
        """How many hubs pay for themselves in access costs alone, or are needed for the flow."""
        sites = self.tables.sites
        access, fixed = self.tables.access_by_hub[sites], self.problem.fixed_cost[sites]
        access[np.arange(len(access)), np.flatnonzero(sites)] = 0
        nearest, count = access[(access.sum(axis=1) + fixed).argmin()], 1
        while count < _MOST_FIRST_HUBS:
            saving = np.maximum(nearest - access, 0).sum(axis=1) - fixed
            if saving.max() <= 0:
                break
            nearest, count = np.minimum(nearest, access[saving.argmax()]), count + 1
        if self.capacities:
            held = np.cumsum(np.sort(self.capacities.limit[sites])[::-1])
            count = max(count, 2 + int(np.searchsorted(held, self.capacities.demand.sum())))
        return count

    def create(self, count: int, seed: int) -> np.ndarray:
        access, sites, required = self.tables.access, self.tables.sites, self.tables.required
        if self.problem.p is not None:
            return random_allocations(access, sites, self.problem.p, count, seed, required)
        drawn = self.likely_p * np.random.default_rng(seed).uniform(0.5, 1.3, count)
        sizes = np.clip(drawn.round(), max(1, required.sum()), sites.sum()).astype(int).tolist()
        return np.concatenate(
            [
                random_allocations(access, sites, p, 1, seed + member, required)
                for member, p in enumerate(sizes)
            ]
        )

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        return cross_regions(self.tables.access, self.local_search.distance, mothers, fathers, seed)

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        access, sites, required = self.tables.access, self.tables.sites, self.tables.required
        draws = np.random.default_rng(seed).random((3, len(genomes)))
        left: Any = True
        if self.capacities:
            left = draws[1] >= BORDER_SHARE
            genomes[~left] = move_border_nodes(access, genomes[~left], seed)
        if self.problem.p is None:
            resized = left & (draws[2] < RESIZING_SHARE)
            genomes[resized] = open_or_close_hubs(access, sites, genomes[resized], seed, required)
            left &= draws[2] >= RESIZING_SHARE * 2 / 3  # a third of them move hubs as well
        far, near = left & (draws[0] < FAR_SHARE), left & (draws[0] >= FAR_SHARE)
        distance = self.local_search.distance
        genomes[far] = swap_hubs(access, sites, genomes[far], seed + 1, required)
        genomes[near] = nudge_hubs(access, distance, sites, genomes[near], seed + 1, required)
        return genomes

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        penalties = None
        if self.capacities:
            penalties = 10 ** np.random.default_rng(seed).uniform(*LOG_PENALTIES, len(genomes))
        scores = self.local_search.improve(genomes, penalties)
        if self.local_search.shortened is not None:
            for genome, score in zip(genomes, scores, strict=True):
                self._rescore(genome, score)
        return scores

    @cached_property
    def _true_costs(self) -> Costs:
        return costs_of(self.problem)

    def _rescore(self, hub_of: np.ndarray, score: np.ndarray) -> None:
        """Give its true cost to a design that the local search may have misjudged."""
        shortened, problem = self.local_search.shortened, self.problem
        assert shortened is not None
        nodes = np.arange(len(hub_of))
        hubs = nodes[hub_of == nodes]
        if (
            0 in (problem.alpha, problem.collection, problem.distribution)
            or (shortened[nodes, hub_of] | shortened[hub_of, nodes]).any()
            or shortened[hubs[:, None], hubs].any()
        ):
            objective = cost_of(self._true_costs, hub_of)
            if np.isfinite(objective):
                score[1] = objective
            else:
                score[0] += 1

    def decode(self, genome: np.ndarray) -> Design:
        return {"hub_of": genome}
