"""Local search on one layout: move nodes, change what is fortified, and respect capacities."""

import numpy as np

from hubtasks.models.reliable.costs import Costs, Sites
from hubtasks.models.reliable.layout import Layout, burdens, pair_costs
from hubtasks.models.reliable.moves import NOISE, likeliest_fortification, move_nodes
from hubtasks.models.reliable.rationing import Routing, ration

PACKING_STEPS = 2_000

Score = tuple[float, float]
"""Overload, then cost."""


class Descent:
    def __init__(self, costs: Costs, sites: Sites, capacitated: bool) -> None:
        self.costs, self.sites, self.capacitated = costs, sites, capacitated

    def improve(self, layout: Layout, seed: int) -> tuple[Score, Layout]:
        """The seed matters only where there are capacities."""
        if not self.capacitated:
            cost, layout = self._descend(layout)
            return (0.0, cost), layout
        rng = np.random.default_rng(seed)
        # The moves do not see all that capacities cost, so some layouts are left as they were bred.
        if rng.random() < 0.5:
            layout = self._descend(layout)[1]
        elif self._room(layout).min() < 0:
            self._move_nodes(layout, pair_costs(self.costs, layout))
        score, toll = self._capacitated_score(layout)
        if toll.any():
            tolled = layout.backbone._replace(toll=toll * rng.uniform(0.5, 2, len(toll)))
            steered = Layout(tolled, layout.fortified, layout.slot_of.copy())
            self._move_nodes(steered, pair_costs(self.costs, steered))
            if (steered.slot_of != layout.slot_of).any():
                steered = layout._replace(slot_of=steered.slot_of)
                if (steered_score := self._capacitated_score(steered)[0]) < score:
                    return steered_score, steered
        return score, layout

    def rationed(self, layout: Layout, steps: int = PACKING_STEPS) -> Routing:
        return ration(self.costs, layout, self._room(layout), steps)

    def _capacitated_score(self, layout: Layout) -> tuple[Score, np.ndarray]:
        if (overload := -np.minimum(self._room(layout), 0).sum()) > 0:
            return (overload, self._cost(layout, pair_costs(self.costs, layout))), np.zeros(0)
        routing = self.rationed(layout)
        return (0.0, self._siting(layout) + routing.cost), routing.toll

    def _descend(self, layout: Layout) -> tuple[float, Layout]:
        pair_cost = pair_costs(self.costs, layout)
        while True:
            self._move_nodes(layout, pair_cost)
            cost = self._cost(layout, pair_cost)
            rival = self._likeliest_fortification(layout)
            if (rival.fortified == layout.fortified).all():
                return cost, layout
            pair_cost = pair_costs(self.costs, rival)
            if self._cost(rival, pair_cost) >= cost * (1 - NOISE):
                return cost, layout
            layout = rival

    def _likeliest_fortification(self, layout: Layout) -> Layout:
        hubs, sites = layout.backbone.hubs, self.sites
        given = (layout.entries, sites.price[hubs], sites.exposure[hubs], sites.budget)
        fortified = likeliest_fortification(self.costs, layout.backbone, layout.fortified, *given)
        return layout._replace(fortified=fortified)

    def _move_nodes(self, layout: Layout, pair_cost: np.ndarray) -> None:
        if self.capacitated:
            burden, room = burdens(self.costs, layout.backbone.hubs), self._room(layout)
        else:
            burden, room = np.zeros(len(layout.slot_of)), np.zeros(len(layout.fortified))
        move_nodes(self.costs, *layout, pair_cost, burden, room)

    def _room(self, layout: Layout) -> np.ndarray:
        hubs = layout.backbone.hubs
        load = np.bincount(layout.slot_of, burdens(self.costs, hubs))
        return np.asarray(self.sites.capacity[hubs] - load)

    def _cost(self, layout: Layout, pair_cost: np.ndarray) -> float:
        return self._siting(layout) + layout.backbone.settled + float(pair_cost.sum())

    def _siting(self, layout: Layout) -> float:
        return self.sites.cost(layout.backbone.hubs, layout.fortified)
