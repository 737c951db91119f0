"""The operators for the GA. A genome is `hub_of`, then a 1 for each fortified node."""

from functools import lru_cache

import numpy as np

from hubtasks.ga.search import Search
from hubtasks.hub_genes import cross_regions, random_allocations, swap_hubs
from hubtasks.models.reliable.backbone import backbone_of
from hubtasks.models.reliable.costs import costs_of, sites_of
from hubtasks.models.reliable.descent import CapacitatedDescent, Descent, Score
from hubtasks.models.reliable.floors import Floors
from hubtasks.models.reliable.layout import Layout, cheapest_design, design_of
from hubtasks.models.reliable.problem import ReliableProblem
from hubtasks.models.reliable.relocation import Relocation
from hubtasks.problem import Design


class ReliableSearch(Search):
    def __init__(self, problem: ReliableProblem) -> None:
        self.n, self.p = problem.n, problem.p
        self.costs, self.sites = costs_of(problem), sites_of(problem)
        self.capacitated = problem.capacitated
        self.descent = (CapacitatedDescent if self.capacitated else Descent)(self.costs, self.sites)
        self.nearness = self.costs.distance + self.costs.distance.T
        self.required = problem.required
        self.relocation = Relocation(Floors(self.costs, self.sites), self.nearness, self.p)
        self._remembered = lru_cache(maxsize=4096)(self._improved)  # children often recur

    def create(self, count: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        allocations = random_allocations(
            self.nearness, self.sites.allowed, self.p, count, seed, self.required
        )
        favour = np.zeros_like(allocations)
        for member in range(count - count // 10):
            favour[member, self.relocation.descend(allocations[member], rng)] = 1
        return self._genomes(allocations, favour, rng)

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        n, rng = self.n, np.random.default_rng(seed)
        parents = mothers[:, :n].copy(), fathers[:, :n].copy()
        allocations = cross_regions(self.nearness, self.nearness, *parents, seed)
        return self._genomes(allocations, mothers[:, n:] + fathers[:, n:], rng)

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        n, rng = self.n, np.random.default_rng(seed)
        allocations, favour = genomes[:, :n].copy(), genomes[:, n:]
        for member, draw in enumerate(rng.random(len(genomes))):
            hub_of = allocations[member]
            if draw < 0.4:
                favour[member, self.relocation.move_one(hub_of, rng)] += rng.integers(3)
            elif draw < 0.75:
                swap_hubs(
                    self.nearness, self.sites.allowed, hub_of[None], seed + member, self.required
                )
                if draw < 0.45:
                    favour[member, self.relocation.descend(hub_of, rng)] = 2
            else:
                self._scatter_nodes(hub_of, rng)
                favour[member] *= rng.random() < 0.5
        return self._genomes(allocations, favour, rng)

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        scores = np.empty((len(genomes), 2))
        for member, genome in enumerate(genomes):
            own_seed = seed + member if self.capacitated else 0
            scores[member], genome[:] = self._remembered(genome.tobytes(), own_seed)
        return scores

    def _improved(self, genes: bytes, seed: int) -> tuple[Score, np.ndarray]:
        genome = np.frombuffer(genes, dtype=np.int32).copy()
        score, layout = self.descent.improve(self._layout(genome), seed)
        genome[: self.n] = layout.backbone.hubs[layout.slot_of]
        genome[self.n + layout.backbone.hubs] = layout.fortified
        return score, genome

    def decode(self, genome: np.ndarray) -> Design:
        return self._design(genome, thorough=False)

    def finish(self, genome: np.ndarray, seed: int) -> Design:
        return self._design(genome, thorough=True)

    def _design(self, genome: np.ndarray, thorough: bool) -> Design:
        layout = self._layout(genome)
        if not isinstance(self.descent, CapacitatedDescent):
            return cheapest_design(self.costs, layout)
        _, flows, chains, _ = self.descent.rationed(layout, thorough)
        hubs = layout.backbone.hubs
        return design_of(self.costs, hubs, layout.fortified, layout.slot_of, flows, chains)

    def _layout(self, genome: np.ndarray) -> Layout:
        hubs = self._hubs(genome[: self.n])
        slot_of = np.searchsorted(hubs, genome[: self.n])
        return Layout(backbone_of(self.costs, hubs), genome[self.n + hubs] == 1, slot_of)

    def _hubs(self, hub_of: np.ndarray) -> np.ndarray:
        return np.flatnonzero(hub_of == np.arange(self.n))

    def _genomes(
        self, allocations: np.ndarray, favour: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Spend the budget on each allocation's most favoured hubs, and now and then not all."""
        genomes = np.concatenate([allocations, np.zeros_like(allocations)], axis=1)
        for member, hub_of in enumerate(allocations):
            hubs = self._hubs(hub_of)
            wanted = np.argsort(rng.random(self.p) - favour[member, hubs])
            if rng.random() < 0.1:
                wanted = wanted[: rng.integers(self.p)]
            genomes[member, self.n + hubs] = self.sites.afford(hubs, wanted)
        return genomes

    def _scatter_nodes(self, hub_of: np.ndarray, rng: np.random.Generator) -> None:
        hubs, count = self._hubs(hub_of), rng.geometric(0.3)
        hub_of[rng.integers(self.n, size=count)] = rng.choice(hubs, count)
        hub_of[hubs] = hubs
