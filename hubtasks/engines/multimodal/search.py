"""The operators for the GA. A genome is `hub_of` and then, where there are tiers, `central_of`.

Modes need no genes: once the tiers are fixed, each link takes its best on its own.
"""

import numpy as np

from hubtasks.engines.multimodal.descent import completed, descend, descend_leniently
from hubtasks.engines.multimodal.instance import MultimodalProblem
from hubtasks.engines.multimodal.layout import layout_of, tiers_of
from hubtasks.engines.multimodal.tiers import mend_tiers
from hubtasks.ga.search import Search
from hubtasks.hub_genes import cross_regions, random_allocations, swap_hubs
from hubtasks.problem import Design


class MultimodalSearch(Search):
    def __init__(self, problem: MultimodalProblem) -> None:
        self.problem, self.n = problem, problem.n
        self.instance = instance = problem.instance()
        self.tiered = instance.central < instance.p
        self.sites = instance.candidates if self.tiered else instance.central_candidates
        self.required = problem.required
        self.round_trip = instance.distance + instance.distance.T
        # Leniency unsettles every link at once, so the more links, the more it undoes of a parent.
        self.lenient_share = 0.0 if self.tiered else min(0.7, 4 / instance.p)

    def create(self, count: int, seed: int) -> np.ndarray:
        hub_of = random_allocations(
            self.round_trip, self.sites, self.instance.p, count, seed, self.required
        )
        return self._genomes(hub_of, np.full_like(hub_of, -1))

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        n, rng = self.n, np.random.default_rng(seed)
        mothers_hub, fathers_hub = mothers[:, :n].copy(), fathers[:, :n].copy()
        hub_of = cross_regions(self.round_trip, self.round_trip, mothers_hub, fathers_hub, seed)
        # Parents with the same hubs still differ in which nodes give way to a cheaper mode.
        around = self.round_trip[rng.integers(n, size=len(hub_of))]
        inherits = around <= around.max(axis=1, keepdims=True) * rng.random((len(hub_of), 1))
        inherits &= np.take_along_axis(hub_of, fathers_hub, axis=1) == fathers_hub
        hub_of = np.where(inherits & (hub_of != np.arange(n)), fathers_hub, hub_of)
        return self._genomes(hub_of, np.where(inherits, fathers[:, -n:], mothers[:, -n:]))

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        n, rng = self.n, np.random.default_rng(seed)
        hub_of, central_of = genomes[:, :n].copy(), genomes[:, -n:].copy()
        swapped = rng.random(len(genomes)) < 0.5
        hub_of[swapped] = swap_hubs(
            self.round_trip, self.sites, hub_of[swapped], seed, self.required
        )
        for member in np.flatnonzero(~swapped):
            change = self._trade_nodes if rng.random() < 0.4 else self._redraw_region
            change(hub_of[member], rng)
        forgotten = central_of[:, [rng.integers(n)]] == central_of
        central_of[forgotten & (rng.random((len(genomes), 1)) < 0.3)] = -1
        return self._genomes(hub_of, central_of)

    def _trade_nodes(self, hub_of: np.ndarray, rng: np.random.Generator) -> None:
        """Two nodes trade hubs, as they must where a link is full. Short detours are likeliest."""
        spokes = np.flatnonzero(hub_of != np.arange(self.n))
        access = self.instance.access[spokes[:, None], hub_of[spokes]]
        detour = access - access.diagonal()[:, None]
        first, second = np.nonzero(hub_of[spokes][:, None] < hub_of[spokes])
        if len(first):
            ranked = (detour + detour.T)[first, second].argsort()
            pair = ranked[int(min(len(ranked), self.n) * rng.random() ** 2)]
            i, j = spokes[first[pair]], spokes[second[pair]]
            hub_of[i], hub_of[j] = hub_of[j], hub_of[i]

    def _redraw_region(self, hub_of: np.ndarray, rng: np.random.Generator) -> None:
        """Give a node's neighbours to one hub, or each to its nearest; or move that node's hub."""
        hubs = np.flatnonzero(hub_of == np.arange(self.n))
        nearness = self.round_trip[rng.integers(self.n)]
        region = nearness.argsort()[: rng.integers(2, 4 + 2 * self.n // len(hubs))]
        region = region[hub_of[region] != region]
        chance = rng.random()
        if chance < 0.4:
            hub_of[region] = rng.choice(hubs[nearness[hubs].argsort()[:4]])
        elif chance < 0.6:
            hub_of[region] = hubs[self.round_trip[region[:, None], hubs].argmin(axis=1)]
        elif len(region) and self.sites[region[0]]:
            hub_of[hub_of == hub_of[region[0]]] = region[0]

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        scores = np.empty((len(genomes), 2))
        for member, genome in enumerate(genomes):
            hub_of, central_of = genome[: self.n], genome[-self.n :]
            rng = np.random.default_rng(seed + member)
            if self.tiered:
                mend_tiers(self.instance, hub_of, central_of, rng)
            layout = layout_of(self.instance, hub_of, central_of)
            if rng.random() < self.lenient_share:
                descend_leniently(self.instance, layout, rng)
            scores[member] = descend(self.instance, layout)
            hub_of[:], central_of[:] = tiers_of(layout)
        return scores

    def decode(self, genome: np.ndarray) -> Design:
        return completed(self.problem, self.instance, genome[: self.n], genome[-self.n :])

    def _genomes(self, hub_of: np.ndarray, central_of: np.ndarray) -> np.ndarray:
        return np.hstack([hub_of, central_of]) if self.tiered else hub_of
