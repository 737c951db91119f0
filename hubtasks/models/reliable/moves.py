"""Compiled moves. Each is priced exactly only if its estimate promises a gain."""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.reliable.backbone import Backbone, estimate, refine
from hubtasks.models.reliable.costs import Costs

NOISE = 1e-12
"""A gain below this share of the cost is rounding, and chasing it could cycle."""
MOST_PRICING = 4e6
"""Entries priced exactly in one call, times p². No clock can stop a kernel, so this does."""


@kernel
def move_nodes(
    costs: Costs,
    backbone: Backbone,
    fortified: np.ndarray,
    slot_of: np.ndarray,
    pair_cost: np.ndarray,
    burden: np.ndarray,
    room: np.ndarray,
    penalty: float,
) -> None:
    """Move nodes while that cuts the cost plus `penalty`, which may be infinite, times overload.

    `slot_of`, `pair_cost` and `room`, the capacity that the burdens leave, are kept up to date.
    """
    n = len(slot_of)
    pair_of = index_pairs(backbone.pairs, n)
    entries, tried = np.empty((n, 4), np.int64), np.empty(n)
    node, unmoved, priced = 0, 0, 0.0
    for slot in slot_of:  # a start that varies, in case not every node is reached
        node += slot
    for _ in range(n * n):
        node, unmoved = (node + 1) % n, unmoved + 1
        if unmoved > n or priced > MOST_PRICING:
            return
        if backbone.hubs[slot_of[node]] == node:
            continue
        count, current = 0, 0.0
        for other in range(n):
            if pair_of[node, other] >= 0:
                entries[count, 0], entries[count, 1] = node, other
                entries[count, 3] = slot_of[other]
                current += pair_cost[pair_of[node, other]]
                count += 1
        own = entries[:count]
        for slot in range(len(fortified)):
            relief = _relief(room[slot_of[node]], room[slot], burden[node])
            to_beat = current * (1 - NOISE)
            to_beat += penalty * relief if abs(relief) > NOISE * burden[node] else 0.0
            if slot == slot_of[node] or to_beat <= 0:
                continue
            for entry in range(count):
                own[entry, 2] = slot
            if estimate(costs, backbone, fortified, own, tried) >= to_beat:
                continue
            cost = refine(costs, backbone, fortified, own, tried)
            priced += count * len(fortified) ** 2
            if cost < to_beat:
                for entry in range(count):
                    pair_cost[pair_of[node, own[entry, 1]]] = tried[entry]
                room[slot_of[node]] += burden[node]
                room[slot] -= burden[node]
                slot_of[node], current, unmoved = slot, cost, 1


@kernel(inline=True)
def _relief(room_here: float, room_there: float, burden: float) -> float:
    """How much less overload there is once the burden has moved from here to there."""
    return min(burden, max(0.0, -room_here)) - min(burden, max(0.0, burden - room_there))


@kernel
def likeliest_fortification(
    costs: Costs,
    backbone: Backbone,
    fortified: np.ndarray,
    entries: np.ndarray,
    price: np.ndarray,
    exposure: np.ndarray,
    budget: float,
) -> np.ndarray:
    """By estimate, among the given one and those with a hub added, dropped or swapped.

    Each hub's own change is estimated once, and a swap counts as the sum of two.
    """
    p, trial, scratch = len(fortified), fortified.copy(), np.empty(len(entries))
    now, spare = estimate(costs, backbone, trial, entries, scratch), budget
    change, outlay = np.zeros(p + 1), np.zeros(p + 1)  # slot p stands for no hub
    for slot in range(p):
        sign = -1.0 if fortified[slot] else 1.0
        trial[slot] = not fortified[slot]
        change[slot] = estimate(costs, backbone, trial, entries, scratch) - now
        change[slot] -= sign * exposure[slot]
        trial[slot], outlay[slot] = fortified[slot], sign * price[slot]
        spare -= price[slot] * fortified[slot]
    least, dropped, added = 0.0, p, p
    for drop in range(p + 1):
        for add in range(p + 1):
            possible = (drop == p or fortified[drop]) and (add == p or not fortified[add])
            gains = change[drop] + change[add] < least
            if possible and gains and outlay[drop] + outlay[add] <= spare:
                least, dropped, added = change[drop] + change[add], drop, add
    for slot in range(p):
        trial[slot] ^= slot in (dropped, added)
    return trial


@kernel
def index_pairs(pairs: np.ndarray, n: int) -> np.ndarray:
    """For two nodes in either order, their row in `pairs`, or -1."""
    pair_of = np.empty((n, n), np.int32)
    for i in range(n):
        for j in range(n):
            pair_of[i, j] = -1
    for pair in range(len(pairs)):
        pair_of[pairs[pair, 0], pairs[pair, 1]] = pair_of[pairs[pair, 1], pairs[pair, 0]] = pair
    return pair_of
