"""The operators for the GA. A genome is `hub_of`, then a 1 for each fortified node."""

import numpy as np

from hubtasks.ga.search import Search
from hubtasks.hub_genes import cross_regions, random_allocations, swap_hubs
from hubtasks.models.reliable.backbone import backbone_of
from hubtasks.models.reliable.costs import costs_of, sites_of
from hubtasks.models.reliable.descent import PACKING_STEPS, Descent
from hubtasks.models.reliable.floors import Floors
from hubtasks.models.reliable.layout import Layout, cheapest_design, design_of
from hubtasks.models.reliable.problem import ReliableProblem
from hubtasks.problem import Design

SITES_SCREENED = 24
FINAL_PACKING_STEPS = 500 * PACKING_STEPS


class ReliableSearch(Search):
    def __init__(self, problem: ReliableProblem) -> None:
        self.n, self.p = problem.n, problem.p
        self.costs, self.sites = costs_of(problem), sites_of(problem)
        self.floors = Floors(self.costs, self.sites)
        self.descent = Descent(self.costs, self.sites, problem.capacitated)
        self.nearness = self.costs.distance + self.costs.distance.T

    def create(self, count: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        allocations = random_allocations(self.nearness, self.sites.allowed, self.p, count, seed)
        return self._genomes(allocations, np.zeros_like(allocations), rng)

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        n, rng = self.n, np.random.default_rng(seed)
        parents = mothers[:, :n].copy(), fathers[:, :n].copy()
        allocations = cross_regions(self.nearness, self.nearness, *parents, seed)
        return self._genomes(allocations, mothers[:, n:] + fathers[:, n:], rng)

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        n, rng = self.n, np.random.default_rng(seed)
        allocations, favour = genomes[:, :n].copy(), genomes[:, n:]
        for member, draw in enumerate(rng.random(len(genomes))):
            if draw < 0.5:
                self._move_a_hub(allocations[member], rng)
            elif draw < 0.8:
                own = allocations[member : member + 1]
                swap_hubs(self.nearness, self.sites.allowed, own, seed + member)
            else:
                self._scatter_nodes(allocations[member], rng)
                favour[member] *= rng.random() < 0.5
        return self._genomes(allocations, favour, rng)

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        rng, scores = np.random.default_rng(seed), np.empty((len(genomes), 2))
        for member, genome in enumerate(genomes):
            scores[member], layout = self.descent.improve(self._layout(genome), rng)
            genome[: self.n] = layout.backbone.hubs[layout.slot_of]
            genome[self.n + layout.backbone.hubs] = layout.fortified
        return scores

    def decode(self, genome: np.ndarray) -> Design:
        return self._design(genome, PACKING_STEPS)

    def finish(self, genome: np.ndarray, seed: int) -> Design:
        return self._design(genome, FINAL_PACKING_STEPS)

    def _design(self, genome: np.ndarray, packing_steps: int) -> Design:
        layout = self._layout(genome)
        if not self.descent.capacitated:
            return cheapest_design(self.costs, layout)
        _, flows, chains, _ = self.descent.rationed(layout, packing_steps)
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

    def _move_a_hub(self, hub_of: np.ndarray, rng: np.random.Generator) -> None:
        """Replace a hub by a site whose bound promises well, out of a sample."""
        hubs, slot = self._hubs(hub_of), rng.integers(self.p)
        free = np.flatnonzero(self.sites.allowed & (hub_of != np.arange(self.n)))
        if len(free) == 0:
            return
        rank = self.nearness[hubs[slot], free].argsort().argsort()
        sample = free[np.argsort((rank + 1) * rng.random(len(free)))[:SITES_SCREENED]]
        sets = np.tile(hubs, (len(sample), 1))
        sets[:, slot] = sample
        order = np.argsort(self.floors.routing(sets) + self.floors.siting(sets))
        chosen = sets[order[min(rng.geometric(0.4), len(order)) - 1]]
        nearest = chosen[self.nearness[:, chosen].argmin(axis=1)]
        moving = (hub_of == hubs[slot]) | (nearest == chosen[slot])
        hub_of[moving] = nearest[moving]
        hub_of[chosen] = chosen

    def _scatter_nodes(self, hub_of: np.ndarray, rng: np.random.Generator) -> None:
        hubs, count = self._hubs(hub_of), rng.geometric(0.3)
        hub_of[rng.integers(self.n, size=count)] = rng.choice(hubs, count)
        hub_of[hubs] = hubs


search = ReliableSearch
