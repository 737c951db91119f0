"""Routing a layout within capacities.

Flows from and to hubs must hold their primaries. All else can do without hubs, by direct links and
the emergency carrier, so a layout is feasible exactly when those burdens fit.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.models.reliable.costs import Costs
from hubtasks.models.reliable.layout import Layout
from hubtasks.models.reliable.menus import menus_of
from hubtasks.models.reliable.packing import pack
from hubtasks.models.reliable.tolls import Knapsack, find_tolls, variations_of

STATES, THOROUGH_STATES = 6_000, 400_000
"""Beam width times items: for scoring a layout, and for a run's last design."""
NEAR_BACKUPS = 5
"""With more hubs than this, a node's backups are its nearest so many and nearest fortified one."""


class Routing(NamedTuple):
    cost: float
    flows: np.ndarray
    chains: np.ndarray
    toll: np.ndarray


def ration(costs: Costs, layout: Layout, room: np.ndarray, thorough: bool) -> Routing:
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
    greedy = pack(sack, np.zeros((1, p + 1)), 1)
    toll = find_tolls(sack, greedy[0])
    efforts = (STATES, THOROUGH_STATES) if thorough else (STATES,)
    tolls = variations_of(toll)
    packings = [pack(sack, tolls, 1 + states // (1 + len(weight))) for states in efforts]
    cost, chosen = min([greedy, *packings], key=lambda packing: packing[0])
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
