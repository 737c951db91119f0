"""Compiled local search: move a node to another hub, or a hub to another node of its cluster.

The hubs stand in slots, and the running `sums` price either move in O(p).
"""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.hub_genes import hubs_in
from hubtasks.models.median.costs import Costs
from hubtasks.models.median.sums import Clusters, gathering_of_all, reallocate, traffic_of_all

_NOISE = 1e-12
"""A gain below this share of the cost is rounding, and chasing it could cycle."""


@kernel
def descend_all(costs: Costs, genomes: np.ndarray) -> np.ndarray:
    """Each genome has exactly p hubs."""
    hubs, slot_of = np.empty((len(genomes), costs.p), np.int32), np.empty_like(genomes)
    for member in range(len(genomes)):
        _number_clusters(genomes[member], hubs[member], slot_of[member])
    traffic, gathering = traffic_of_all(costs, slot_of), gathering_of_all(costs, slot_of)
    scores = np.zeros((len(genomes), 2))
    # Made once: under Dask's settings for malloc, each large array is mapped and faulted in anew.
    price = np.empty((costs.p, genomes.shape[1]))
    for member in range(len(genomes)):
        clusters = Clusters(hubs[member], slot_of[member], traffic[member], gathering[member])
        scores[member, 1] = _descend(costs, clusters, price)
        for node in range(genomes.shape[1]):
            genomes[member, node] = hubs[member, slot_of[member, node]]
    return scores


@kernel
def _number_clusters(hub_of: np.ndarray, hubs: np.ndarray, slot_of: np.ndarray) -> None:
    for slot, hub in enumerate(hubs_in(hub_of)):
        hubs[slot], slot_of[hub] = hub, slot
    for node in range(len(hub_of)):
        slot_of[node] = slot_of[hub_of[node]]


@kernel
def _descend(costs: Costs, clusters: Clusters, price: np.ndarray) -> float:
    hubs, slot_of, traffic = clusters.hubs, clusters.slot_of, clusters.traffic
    least_gain = _NOISE * _total(costs, traffic, hubs, slot_of)
    # Rounding in the sums could feign gains for ever where the true cost is 0.
    for _ in range(10 * len(slot_of)):
        # Nodes settle first, or a hub that a mutation has moved would only be moved back.
        if _move_nodes(costs, clusters, price, least_gain):
            continue
        if not _move_hubs(costs, clusters, least_gain):
            break
    return _total(costs, traffic, hubs, slot_of)


@kernel(fast=True)
def _total(costs: Costs, traffic: np.ndarray, hubs: np.ndarray, slot_of: np.ndarray) -> float:
    total = 0.0
    for node in range(len(slot_of)):
        hub = hubs[slot_of[node]]
        total += costs.access_by_hub[hub, node]
        for slot in range(len(hubs)):
            total += traffic[0, slot, node] * costs.length[0, hub, hubs[slot]] / (3 - len(traffic))
    return total


@kernel(fast=True)
def _fill_prices(costs: Costs, traffic: np.ndarray, hubs: np.ndarray, price: np.ndarray) -> None:
    """price[slot, i]: all the cost that involves node i, were it in that slot."""
    n = traffic.shape[2]
    for slot in range(len(hubs)):
        access = costs.access_by_hub[hubs[slot]]
        for node in range(n):
            price[slot, node] = access[node]
        for layer in range(len(traffic)):
            for other in range(len(hubs)):
                length = costs.length[layer, hubs[slot], hubs[other]]
                for node in range(n):
                    price[slot, node] += length * traffic[layer, other, node]


@kernel(fast=True)
def _least_of_each_column(table: np.ndarray) -> np.ndarray:
    least = table[0].copy()
    for row in range(1, len(table)):
        for column in range(len(least)):
            least[column] = min(least[column], table[row, column])
    return least


@kernel(fast=True)
def _move_nodes(costs: Costs, clusters: Clusters, price: np.ndarray, least_gain: float) -> bool:
    """Screen all moves at once, then price each promising one afresh before making it."""
    hubs, slot_of, traffic, _ = clusters
    _fill_prices(costs, traffic, hubs, price)
    least, moved = _least_of_each_column(price), False
    for node in range(len(slot_of)):
        old = slot_of[node]
        if least[node] == price[old, node] or hubs[old] == node:
            continue
        new = int(price[:, node].argmin())
        gain = costs.access_by_hub[hubs[old], node] - costs.access_by_hub[hubs[new], node]
        for layer in range(len(traffic)):
            for slot in range(len(hubs)):
                saved = costs.length[layer, hubs[old], hubs[slot]]
                saved -= costs.length[layer, hubs[new], hubs[slot]]
                gain += traffic[layer, slot, node] * saved
        if gain > least_gain:
            reallocate(costs, clusters, node, new)
            moved = True
    return moved


@kernel(fast=True)
def _move_hubs(costs: Costs, clusters: Clusters, least_gain: float) -> bool:
    hubs, slot_of, traffic, gathering = clusters
    n, layers = len(slot_of), len(traffic)
    members, price = np.empty(n, np.int32), np.empty(n)
    moved = False
    for slot in range(len(hubs)):
        size = 0
        for node in range(n):
            members[size] = node
            size += slot_of[node] == slot
        for site in members[:size]:
            price[site] = gathering[site]
        for layer in range(layers):
            for other in range(len(hubs)):
                if other == slot:
                    continue
                exchanged = 0.0
                for node in members[:size]:
                    exchanged += traffic[layer, other, node]
                for site in members[:size]:
                    price[site] += exchanged * costs.length[layers - 1 - layer, hubs[other], site]
        for site in members[:size]:
            if costs.candidates[site] and price[site] < price[hubs[slot]] - least_gain:
                hubs[slot] = site
                moved = True
    return moved
