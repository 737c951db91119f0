"""Local search on one layout: move nodes, change what is fortified, and respect capacities."""

import math

import numpy as np

from hubtasks.models.reliable.costs import Costs, Sites
from hubtasks.models.reliable.layout import Layout, burdens, pair_costs
from hubtasks.models.reliable.moves import MOST_PRICING, NOISE, likeliest_fortification, move_nodes
from hubtasks.models.reliable.rationing import Routing, ration

PENALTY_GROWTH = 3.0
SCORES_REMEMBERED = 4096

Score = tuple[float, float]
"""Overload, then cost."""


class Descent:
    """Without capacities."""

    def __init__(self, costs: Costs, sites: Sites) -> None:
        self.costs, self.sites = costs, sites

    def improve(self, layout: Layout, seed: int) -> tuple[Score, Layout]:
        pair_cost = pair_costs(self.costs, layout)
        no_burden, no_room = np.zeros(len(layout.slot_of)), np.zeros(len(layout.fortified))
        for _ in range(1 + int(MOST_PRICING / (1 + len(pair_cost) * len(no_room) ** 2))):
            move_nodes(self.costs, *layout, pair_cost, no_burden, no_room, 0.0)
            cost, rival = self._cost(layout, pair_cost), self._likeliest_fortification(layout)
            if (rival.fortified == layout.fortified).all():
                break
            pair_cost = pair_costs(self.costs, rival)
            if (rival_cost := self._cost(rival, pair_cost)) >= cost * (1 - NOISE):
                break
            cost, layout = rival_cost, rival
        return (0.0, cost), layout

    def _likeliest_fortification(self, layout: Layout) -> Layout:
        hubs, sites = layout.backbone.hubs, self.sites
        given = (layout.entries, sites.price[hubs], sites.exposure[hubs], sites.budget)
        fortified = likeliest_fortification(self.costs, layout.backbone, layout.fortified, *given)
        return layout._replace(fortified=fortified)

    def _cost(self, layout: Layout, pair_cost: np.ndarray) -> float:
        return self._siting(layout) + layout.backbone.settled + float(pair_cost.sum())

    def _siting(self, layout: Layout) -> float:
        return self.sites.cost(layout.backbone.hubs, layout.fortified)


class CapacitatedDescent(Descent):
    def __init__(self, costs: Costs, sites: Sites) -> None:
        super().__init__(costs, sites)
        self.mean_haul = float((costs.flow * costs.distance).sum() / (costs.flow.sum() or 1)) or 1.0
        self._scores: dict[bytes, tuple[Score, np.ndarray]] = {}

    def improve(self, layout: Layout, seed: int) -> tuple[Score, Layout]:
        """The moves do not see all that capacities cost, so some layouts are left as bred."""
        rng = np.random.default_rng(seed)
        draw = rng.random()
        if draw < 0.4:
            layout = super().improve(layout, seed)[1]
        if draw < 0.7 or self._room(layout).min() < 0:
            self._squeeze(layout, rng)
        score, toll = self._score(layout)
        if toll.any():
            tolled = layout.backbone._replace(toll=toll * rng.uniform(0.5, 2, len(toll)))
            steered = layout._replace(slot_of=layout.slot_of.copy())
            self._squeeze(steered._replace(backbone=tolled), rng)
            if (steered_score := self._score(steered)[0]) < score:
                return steered_score, steered
        return score, layout

    def rationed(self, layout: Layout, thorough: bool = False) -> Routing:
        return ration(self.costs, layout, self._room(layout), thorough)

    def _squeeze(self, layout: Layout, rng: np.random.Generator) -> None:
        """Move nodes under a rising penalty on overload, so that the cheapest ones make room."""
        burden, room = burdens(self.costs, layout.backbone.hubs), self._room(layout)
        pair_cost, share = pair_costs(self.costs, layout), 10 ** rng.uniform(-2.5, 0.5)
        while share < 1:
            move_nodes(self.costs, *layout, pair_cost, burden, room, share * self.mean_haul)
            share = share * PENALTY_GROWTH if room.min() < 0 and room.sum() >= 0 else 1
        move_nodes(self.costs, *layout, pair_cost, burden, room, math.inf)

    def _score(self, layout: Layout) -> tuple[Score, np.ndarray]:
        """With each hub's toll."""
        if (overload := -np.minimum(self._room(layout), 0).sum()) > 0:
            return (overload, self._cost(layout, pair_costs(self.costs, layout))), np.zeros(0)
        key = layout.backbone.hubs[layout.slot_of].tobytes() + layout.fortified.tobytes()
        if (known := self._scores.get(key)) is None:
            if len(self._scores) >= SCORES_REMEMBERED:
                self._scores.clear()
            routing = self.rationed(layout)
            known = self._scores[key] = (0.0, self._siting(layout) + routing.cost), routing.toll
        return known

    def _room(self, layout: Layout) -> np.ndarray:
        hubs = layout.backbone.hubs
        load = np.bincount(layout.slot_of, burdens(self.costs, hubs))
        return np.asarray(self.sites.capacity[hubs] - load)
