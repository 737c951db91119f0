"""Moving hubs by one of two guides, both far quicker to find than the cost of a layout.

The floor flatters hubs that lie close together. The rough cost, an estimate with each node at its
nearest hub, is too hard on them. So each move draws one of the two.
"""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.reliable.backbone import backbone_of, estimate
from hubtasks.models.reliable.costs import Costs
from hubtasks.models.reliable.floors import Floors

MOST_SITES_SCREENED = 16
MOVE_WORK, DESCENT_WORK = 2e6, 1e7
"""Legs that a move and a descent may price, which keeps both short on large networks."""


class Relocation:
    """Both moves change `hub_of` in place, and return the hubs that they would fortify."""

    def __init__(self, floors: Floors, nearness: np.ndarray, p: int) -> None:
        self.floors, self.nearness = floors, nearness
        work = len(nearness) * p * (len(nearness) + p)
        self.screened = int(np.clip(MOVE_WORK / work, 1, MOST_SITES_SCREENED))
        self.steps = int(DESCENT_WORK / (work * (self.screened + 1)))

    def move_one(self, hub_of: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Replace a random hub by one of the more promising sites."""
        hubs = np.flatnonzero(hub_of == np.arange(len(hub_of)))
        sets = self._swaps(hubs, int(rng.integers(len(hubs))), rng)
        if len(sets):
            ranking = self._ranking(sets, by_floor=rng.random() < 0.5)
            hubs = sets[ranking[min(rng.geometric(0.5), len(sets)) - 1]]
        return self._adopt(hub_of, hubs)

    def descend(self, hub_of: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move the hubs in turn for as long as the guide improves."""
        hubs, unmoved = rng.permutation(np.flatnonzero(hub_of == np.arange(len(hub_of)))), 0
        by_floor = rng.random() < 0.5
        for step in range(self.steps):
            sets = np.concatenate([hubs[None], self._swaps(hubs, step % len(hubs), rng)])
            best = self._ranking(sets, by_floor)[0]
            hubs, unmoved = sets[best], 1 if best else unmoved + 1
            if unmoved == len(hubs):
                break
        return self._adopt(hub_of, hubs)

    def _ranking(self, sets: np.ndarray, by_floor: bool) -> np.ndarray:
        sites = self.floors.sites
        sets, fortified = self._fortify(sets)
        siting = (sites.fixed[sets] + sites.exposure[sets] * ~fortified).sum(axis=1)
        floor = self.floors.routing(sets) + siting
        order = floor.argsort(kind="stable")
        if by_floor:
            return np.asarray(order)
        given = (sets[order], fortified[order], siting[order], floor[order])
        return order[_rough_costs(self.floors.costs, self.nearness, *given).argsort(kind="stable")]

    def _fortify(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each set with its most exposed hubs first, and which of them the budget reaches."""
        sites = self.floors.sites
        sets = sets[np.arange(len(sets))[:, None], (-sites.exposure[sets]).argsort()]
        return sets, sites.price[sets].cumsum(axis=1) <= sites.budget

    def _swaps(self, hubs: np.ndarray, slot: int, rng: np.random.Generator) -> np.ndarray:
        """The hubs with that slot's replaced by each of a sample of sites, most of them near it."""
        vacant = self.floors.sites.allowed.copy()
        vacant[hubs] = False
        sample = np.flatnonzero(vacant)
        if len(sample) > self.screened:
            rank = self.nearness[hubs[slot], sample].argsort().argsort()
            sample = sample[np.argsort((rank + 1) * rng.random(len(rank)))[: self.screened]]
        sets = hubs[None].repeat(len(sample), axis=0)
        sets[:, slot] = sample
        return sets

    def _adopt(self, hub_of: np.ndarray, hubs: np.ndarray) -> np.ndarray:
        """Nodes stay where they are, unless their hub has gone or a new one is their nearest."""
        stays = np.zeros(len(hub_of), dtype=bool)
        stays[hubs] = hub_of[hubs] == hubs
        nearest = hubs[self.nearness[:, hubs].argmin(axis=1)]
        hub_of[:] = np.where(stays[hub_of] & stays[nearest], hub_of, nearest)
        hub_of[hubs] = hubs
        ordered, fortified = self._fortify(hubs[None])
        return np.asarray(ordered[fortified])


@kernel
def _rough_costs(
    costs: Costs,
    nearness: np.ndarray,
    sets: np.ndarray,
    fortified: np.ndarray,
    siting: np.ndarray,
    floor: np.ndarray,
) -> np.ndarray:
    """Infinite for a set whose floor is above an earlier rough cost."""
    rough, least = np.empty(len(sets)), np.inf
    for row in range(len(sets)):
        rough[row] = np.inf
        if floor[row] > least:
            continue
        hubs, slot_of = sets[row], np.zeros(len(nearness), np.int64)
        for slot in range(len(hubs)):
            for node in range(len(nearness)):
                if nearness[hubs[slot], node] < nearness[hubs[slot_of[node]], node]:
                    slot_of[node] = slot
        backbone = backbone_of(costs, hubs)
        entries = np.empty((len(backbone.pairs), 4), np.int64)
        for pair in range(len(entries)):
            for end in range(2):
                entries[pair, end] = backbone.pairs[pair, end]
                entries[pair, 2 + end] = slot_of[backbone.pairs[pair, end]]
        routing = estimate(costs, backbone, fortified[row], entries, np.empty(len(entries)))
        rough[row] = siting[row] + backbone.settled + routing
        least = min(least, rough[row])
    return rough
