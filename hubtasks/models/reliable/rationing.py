"""Routing a layout within capacities.

Flows from and to hubs must hold their primaries. All else can do without hubs, by direct links and
the emergency carrier, so a layout is feasible exactly when those burdens fit.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.models.reliable.costs import Costs
from hubtasks.models.reliable.layout import Layout
from hubtasks.models.reliable.menus import menus_of
from hubtasks.models.reliable.packing import Knapsack, find_tolls, pack

NEAR_BACKUPS = 5
"""With more hubs than this, a node's backups are its nearest so many and nearest fortified one."""


class Routing(NamedTuple):
    cost: float
    flows: np.ndarray
    chains: np.ndarray
    toll: np.ndarray


def ration(costs: Costs, layout: Layout, room: np.ndarray, steps: int) -> Routing:
    """`room` is what the burdens leave of each hub's capacity, and is not negative."""
    backbone, entries, p = layout.backbone, layout.entries, len(room)
    i, j = backbone.pairs.T
    entries = entries[np.argsort(-costs.flow[i, j] - costs.flow[j, i], kind="stable")]
    menus = menus_of(costs, backbone.hubs, layout.fortified, entries, _near_backups(costs, layout))
    weight, link = costs.flow[tuple(menus.flows.T)], backbone.direct[tuple(menus.flows.T)]
    places = menus.places(p)
    places[np.isinf(link)[menus.menu_of], :, 0] = p  # the burdens hold these already
    links = menus.starts[:-1]
    sack = Knapsack(
        weight,
        menus.starts + np.arange(len(menus.starts)),
        np.insert(menus.cost, links, link / 2),
        np.insert(places.reshape(-1, 6), links, p, axis=0),
        np.append(room, np.inf),
    )
    cost, chosen = pack(sack, np.zeros(p + 1), 0)
    toll = find_tolls(sack, cost)
    tolled_cost, tolled_choices = pack(sack, toll, steps)
    if tolled_cost < cost:
        cost, chosen = tolled_cost, tolled_choices
    served = np.flatnonzero((chosen != sack.starts[:-1]) & (weight > 0))
    chains = menus.chains[chosen[served] - served - 1]
    return Routing(backbone.settled + cost, menus.flows[served], chains, toll[:p])


def _near_backups(costs: Costs, layout: Layout) -> np.ndarray:
    hubs = layout.backbone.hubs
    nearness = costs.distance[:, hubs] + costs.distance[hubs].T
    usable: np.ndarray = nearness.argsort(axis=1).argsort(axis=1) < NEAR_BACKUPS
    nearest_fortified = np.where(layout.fortified, nearness, np.inf).argmin(axis=1)
    usable[np.arange(len(usable)), nearest_fortified] = True
    return usable
