"""Compiled local search: shorten the longest route by reallocating, or by moving a hub near an end.

Every trial allocates the nodes afresh under a cap just below the longest route. A node that fits
nowhere goes to the front of the queue, so the hard nodes choose first and a bad trial fails early.
"""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.radius.clusters import longest_route, place_in_order
from hubtasks.engines.radius.problem import ROUNDING
from hubtasks.engines.radius.times import Times
from hubtasks.hub_genes import hubs_in

_EFFORT = 5_000_000
"""Pairs of node and hub that one descent may look at, so that it cannot outlast the clock."""
_REALLOCATIONS = 6
_LEAST_SITES, _MOST_SITES = 8, 24


@kernel
def descend(times: Times, hub_of: np.ndarray, enough: float, move_hubs: bool, seed: int) -> float:
    """Improve `hub_of` in place until its longest route, which is returned, is short enough."""
    np.random.seed(seed)
    hubs, trial, order = hubs_in(hub_of), hub_of.copy(), hub_of.copy()
    for node in range(len(order)):
        place = np.random.randint(node + 1)
        order[node] = order[place]
        order[place] = node
    radii, effort = np.empty((2, len(hubs))), np.zeros(1, np.int64)
    longest, origin, destination = longest_route(times, hub_of)
    while longest > max(enough, 0.0) and effort[0] < _EFFORT:
        cap = longest * (1 - ROUNDING)
        found = _allocate(times, hubs, radii, cap, order, trial, effort, np.int64(_REALLOCATIONS))
        if np.random.random() < 0.5:
            origin, destination = destination, origin
        for end in (origin, destination):
            if move_hubs and not found:
                found = _move_a_hub(times, hubs, radii, cap, order, trial, effort, hub_of, end)
        if not found:
            break
        for node in range(len(hub_of)):
            hub_of[node] = trial[node]
        longest, origin, destination = longest_route(times, hub_of)
    return longest


@kernel(inline=True)
def _allocate(
    times: Times,
    hubs: np.ndarray,
    radii: np.ndarray,
    cap: float,
    order: np.ndarray,
    trial: np.ndarray,
    effort: np.ndarray,
    attempts: np.int64,
) -> bool:
    for _ in range(attempts):
        for slot in range(len(hubs)):
            radii[0, slot] = radii[1, slot] = 0.0
        placed = place_in_order(times, hubs, radii, cap, order, trial)
        effort[0] += (placed + 1) * len(hubs)
        if placed == len(order):
            return True
        if placed == 0:
            break
        misfit = order[placed]
        for position in range(placed, 0, -1):
            order[position] = order[position - 1]
        order[0] = misfit
    return False


@kernel
def _move_a_hub(
    times: Times,
    hubs: np.ndarray,
    radii: np.ndarray,
    cap: float,
    order: np.ndarray,
    trial: np.ndarray,
    effort: np.ndarray,
    hub_of: np.ndarray,
    end: int,
) -> bool:
    """Try each hub, the end's own first, at sites near the end."""
    sites, p = times.nearest_sites[end], len(hubs)
    reach = min(len(sites), max(_LEAST_SITES, 2 * len(order) // p))
    stride = 1 + (reach - 1) // _MOST_SITES
    own_slot = 0
    while hubs[own_slot] != hub_of[end]:
        own_slot += 1
    for turn in range(p):
        slot = (own_slot + turn) % p
        leaving, offset = hubs[slot], np.random.randint(reach)
        for rank in range(0, reach, stride):
            site = sites[(rank + offset) % reach]
            if hub_of[site] != site:
                hubs[slot] = site
                if _allocate(times, hubs, radii, cap, order, trial, effort, np.int64(2)):
                    return True
        hubs[slot] = leaving
        if effort[0] >= _EFFORT:
            break
    return False
