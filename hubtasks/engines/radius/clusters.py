"""Compiled allocation of nodes to given hubs, under a cap on every route.

The hubs stand in slots. `radii[0, slot]` is a cluster's longest collection and `radii[1, slot]`
its longest delivery, which prices all the routes of one more node in O(p).
"""

from typing import Any

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.radius.times import Times
from hubtasks.hub_genes import hubs_in


@kernel
def slots_of(hub_of: np.ndarray, hubs: np.ndarray) -> np.ndarray:
    """Each node's slot; -1 for a node without a hub."""
    slot_of = np.empty(len(hub_of), np.int32)
    for slot in range(len(hubs)):
        slot_of[hubs[slot]] = slot
    for node in range(len(hub_of)):
        slot_of[node] = slot_of[hub_of[node]] if hub_of[node] >= 0 else -1
    return slot_of


@kernel
def longest_route(times: Times, hub_of: np.ndarray) -> tuple[float, Any, Any]:
    """Its time, origin and destination."""
    hubs = hubs_in(hub_of)
    slot_of = slots_of(hub_of, hubs)
    first_in, last_out = hubs.copy(), hubs.copy()
    longest: tuple[float, Any, Any] = (0.0, np.int64(hubs[0]), np.int64(hubs[0]))
    for node in range(len(hub_of)):
        hub, slot = hub_of[node], slot_of[node]
        inward, outward = times.collection[node, hub], times.delivery[node, hub]
        widest_in = times.collection[first_in[slot], hub]
        widest_out = times.delivery[last_out[slot], hub]
        if inward + widest_out > longest[0]:
            longest = (inward + widest_out, node, np.int64(last_out[slot]))
        if widest_in + outward > longest[0]:
            longest = (widest_in + outward, np.int64(first_in[slot]), node)
        if times.round_trip and inward + outward > longest[0]:
            longest = (inward + outward, node, node)
        if inward > widest_in:
            first_in[slot] = node
        if outward > widest_out:
            last_out[slot] = node
    for k in range(len(hubs)):
        for m in range(len(hubs)):
            ends = times.collection[first_in[k], hubs[k]] + times.delivery[last_out[m], hubs[m]]
            time = ends + times.trunk[hubs[k], hubs[m]]
            if k != m and time > longest[0]:
                longest = (time, np.int64(first_in[k]), np.int64(last_out[m]))
    return longest


@kernel
def place_in_order(
    times: Times,
    hubs: np.ndarray,
    radii: np.ndarray,
    cap: float,
    order: np.ndarray,
    hub_of: np.ndarray,
) -> int:
    """Give each node in turn the nearest hub at which its routes so far keep within the cap.

    Returns how many were placed before the first that fits nowhere.
    """
    collection, delivery, trunk = times.collection, times.delivery, times.trunk
    for position in range(len(order)):
        node, chosen, nearest = order[position], -1, np.inf
        first, last = 0, len(hubs)
        for slot in range(len(hubs)):
            if hubs[slot] == node:
                first, last = slot, slot + 1
        for slot in range(first, last):
            hub = hubs[slot]
            inward, outward = collection[node, hub], delivery[node, hub]
            if inward + outward >= nearest or (times.round_trip and inward + outward > cap):
                continue
            inside = inward < radii[0, slot] and outward < radii[1, slot]
            known_to_fit = inside and hub != node and radii[0, slot] + radii[1, slot] <= cap
            for other in range(0 if known_to_fit else len(hubs)):
                if (inward + radii[1, other]) + trunk[hub, hubs[other]] > cap:
                    break
                if (radii[0, other] + outward) + trunk[hubs[other], hub] > cap:
                    break
            else:
                chosen, nearest = slot, inward + outward
        if chosen < 0:
            return position
        hub_of[node] = hubs[chosen]
        radii[0, chosen] = max(radii[0, chosen], collection[node, hubs[chosen]])
        radii[1, chosen] = max(radii[1, chosen], delivery[node, hubs[chosen]])
    return len(order)
