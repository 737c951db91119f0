"""The running sums of the local search.

On large networks the matrices do not fit in a core's cache, and cores that fetch them at once slow
each other. So one pass over a matrix serves a whole batch of designs.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.median.costs import Costs

_CACHED_ENTRIES = 50_000


class Clusters(NamedTuple):
    hubs: np.ndarray
    slot_of: np.ndarray
    traffic: np.ndarray
    """traffic[layer, slot, i]: the weight between node i and a slot's cluster."""
    gathering: np.ndarray
    """gathering[i]: what access would cost node i's cluster, were i its hub."""


@kernel(fast=True)
def traffic_of_all(costs: Costs, slot_of: np.ndarray) -> np.ndarray:
    """A strip of columns at a time, narrow enough for its sums to stay in the cache."""
    (members, n), layers = slot_of.shape, len(costs.weight)
    traffic = np.zeros((members, layers, costs.p, n))
    width = max(128, _CACHED_ENTRIES // (members * costs.p))
    for layer in range(layers):
        for first in range(0, n, width):
            for node in range(n):
                weight = costs.weight[layers - 1 - layer, node, first : first + width]
                for member in range(members):
                    sums = traffic[member, layer, slot_of[member, node], first : first + width]
                    for other in range(len(weight)):
                        sums[other] += weight[other]
    return traffic


@kernel(fast=True)
def gathering_of_all(costs: Costs, slot_of: np.ndarray) -> np.ndarray:
    gathering = np.empty(slot_of.shape)
    for site in range(slot_of.shape[1]):
        for member in range(len(slot_of)):
            gathering[member, site] = _gathering_at(costs, slot_of[member], site)
    return gathering


@kernel(fast=True, inline=True)
def reallocate(costs: Costs, clusters: Clusters, node: int, new: int) -> None:
    _, slot_of, traffic, gathering = clusters
    old, layers = slot_of[node], len(traffic)
    for layer in range(layers):
        for other in range(len(slot_of)):
            traffic[layer, old, other] -= costs.weight[layers - 1 - layer, node, other]
        for other in range(len(slot_of)):
            traffic[layer, new, other] += costs.weight[layers - 1 - layer, node, other]
    slot_of[node] = new
    for site in range(len(slot_of)):
        sign = (slot_of[site] == new) - (slot_of[site] == old)
        gathering[site] += sign * costs.access[node, site]
    gathering[node] = _gathering_at(costs, slot_of, node)


@kernel(fast=True, inline=True)
def _gathering_at(costs: Costs, slot_of: np.ndarray, site: int) -> float:
    total, slot = 0.0, slot_of[site]
    for node in range(len(slot_of)):
        total += costs.access_by_hub[site, node] * (slot_of[node] == slot)
    return total
