"""Local search: move a node to another hub, or a hub to another node of its cluster.

Running sums price either move in O(p). With capacities, overload is allowed at a penalty that rises
until none is left, and a node may push another out of a full hub.
"""

import math
from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.single_allocation.costs import (
    Capacities,
    capacities_of,
    costs_of,
    quantile,
    usable_sites,
)
from hubtasks.models.median.problem import MedianProblem

_NOISE = 1e-11
"""A gain below this share of the cost is rounding, and chasing it could cycle."""
_CACHED_ENTRIES = 50_000
_WIDEST_RATIO = 1e5
"""Running sums lose the short distances beside one that is much more than this times as long."""
_PENALTY_GROWTH = 4.0
_PENALTY_STEPS = 12


class Tables(NamedTuple):
    """Finite `Costs`, with `access` transposed too: reading a column misses the cache."""

    access: np.ndarray
    access_by_hub: np.ndarray
    weight: np.ndarray
    length: np.ndarray
    sites: np.ndarray
    required: np.ndarray


class Clusters(NamedTuple):
    """A design and its running sums. A cluster is a hub with its nodes.

    Attributes:
        traffic: traffic[layer, c, i] is the weight between node i and cluster c.
        gathering: gathering[i] is what access would cost node i's cluster, were i its hub.
    """

    hubs: np.ndarray
    cluster_of: np.ndarray
    traffic: np.ndarray
    gathering: np.ndarray


class LocalSearch:
    """Improves designs on costs in which huge and infinite distances are merely very long.

    Attributes:
        distance: the distances so shortened.
        shortened: where they differ from the network's, or None if nowhere.
    """

    def __init__(self, problem: MedianProblem) -> None:
        self.distance = _shortened(problem.network.distance)
        differs = self.distance != problem.network.distance
        self.shortened = differs if differs.any() else None
        self.capacities = capacities_of(problem)
        seen = problem
        if np.isinf(problem.network.distance).any():
            seen = _with_positive_factors(problem)
        access, weight, length = costs_of(seen, self.distance)
        sites, required = usable_sites(problem), problem.required.copy()
        self.tables = Tables(access, access.T.copy(), weight, length, sites, required)

    def improve(self, genomes: np.ndarray, penalties: np.ndarray | None = None) -> np.ndarray:
        """Improve each `hub_of` in place, and return a row (overload, cost) for each.

        `penalties` are the first prices of overload, as multiples of the cost of a unit of flow.
        """
        members, n = genomes.shape
        hubs, counts = np.empty_like(genomes), np.zeros(members, np.int64)
        cluster_of, scores = np.empty_like(genomes), np.zeros((members, 2))
        _number_clusters(genomes, hubs, counts, cluster_of)
        p = int(counts.max())
        traffic = _aligned_zeros(members, len(self.tables.weight), p, n)
        batch = Clusters(hubs, cluster_of, traffic, np.empty((members, n)))
        fill_sums(self.tables, batch)
        scratch = _aligned_zeros(p + 1, n), np.empty(n, np.int32), np.empty(p)
        penalties = np.ones(members) if penalties is None else penalties
        _descend_all(self.tables, self.capacities, batch, counts, penalties, *scratch, scores)
        genomes[:] = cluster_of
        return scores


def _aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that begin on a cache line, as NumPy's need not: vector stores across two are slow."""
    zeros = np.zeros(math.prod(shape) + 8)
    return np.ndarray(shape, buffer=zeros, offset=-zeros.ctypes.data % 64)


def _shortened(distance: np.ndarray) -> np.ndarray:
    """The distances in the same order, but growing only by their logarithm past a cap."""
    roads = distance[np.isfinite(distance) & (distance > 0)]
    cap = _WIDEST_RATIO * (quantile(roads, 0.1) or 1.0)
    if distance.max() <= cap:
        return distance.copy()
    beyond = np.minimum(np.log(np.maximum(distance, cap) / cap), 1000)
    return np.where(distance > cap, cap * (1 + beyond / 10), distance)


def _with_positive_factors(problem: MedianProblem) -> MedianProblem:
    """At a factor of zero a missing road would cost nothing, and the search would not avoid it."""
    least = {
        name: getattr(problem, name) or 1e-6 for name in ("alpha", "collection", "distribution")
    }
    return MedianProblem(problem.network, problem.settings | least)


@kernel
def _number_clusters(
    genomes: np.ndarray, hubs: np.ndarray, counts: np.ndarray, cluster_of: np.ndarray
) -> None:
    for member in range(len(genomes)):
        for node in range(genomes.shape[1]):
            if genomes[member, node] == node:
                hubs[member, counts[member]], cluster_of[member, node] = node, counts[member]
                counts[member] += 1
        for node in range(genomes.shape[1]):
            cluster_of[member, node] = cluster_of[member, genomes[member, node]]


@kernel(fast=True)
def fill_sums(tables: Tables, batch: Clusters) -> None:
    """The running sums of a batch of designs, from zeros.

    Large matrices do not fit in a core's cache, so one pass over them serves the whole batch, in
    strips of columns narrow enough for their sums to stay there.
    """
    _, cluster_of, traffic, gathering = batch
    weights, access_by_hub = tables.weight, tables.access_by_hub
    members, layers, p, n = traffic.shape
    width = 128 + _CACHED_ENTRIES // (members * p)
    for layer in range(layers):
        for first in range(0, n, width):
            for node in range(n):
                weight = weights[layers - 1 - layer, node, first : first + width]
                for member in range(members):
                    sums = traffic[member, layer, cluster_of[member, node], first : first + width]
                    for other in range(len(weight)):
                        sums[other] += weight[other]
    for site in range(n):
        for member in range(members):
            gathering[member, site] = _gathering_at(access_by_hub, cluster_of[member], site)


@kernel(fast=True, inline=True)
def _gathering_at(access_by_hub: np.ndarray, cluster_of: np.ndarray, site: int) -> float:
    total, cluster = 0.0, cluster_of[site]
    for node in range(len(cluster_of)):
        total += access_by_hub[site, node] * (cluster_of[node] == cluster)
    return total


@kernel(fast=True, inline=True)
def reallocate(tables: Tables, clusters: Clusters, node: int, new: int) -> None:
    """Move a node to the cluster `new`, and keep the running sums."""
    _, cluster_of, traffic, gathering = clusters
    old, layers = cluster_of[node], len(traffic)
    for layer in range(layers):
        for other in range(len(cluster_of)):
            traffic[layer, old, other] -= tables.weight[layers - 1 - layer, node, other]
        for other in range(len(cluster_of)):
            traffic[layer, new, other] += tables.weight[layers - 1 - layer, node, other]
    cluster_of[node] = new
    for site in range(len(cluster_of)):
        sign = (cluster_of[site] == new) - (cluster_of[site] == old)
        gathering[site] += sign * tables.access[node, site]
    gathering[node] = _gathering_at(tables.access_by_hub, cluster_of, node)


@kernel
def _descend_all(
    tables: Tables,
    capacities: Capacities | None,
    batch: Clusters,
    counts: np.ndarray,
    penalties: np.ndarray,
    price: np.ndarray,
    members: np.ndarray,
    load: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Take each design to a local optimum, and leave its `hub_of` in place of `cluster_of`."""
    for design in range(len(counts)):
        hubs = batch.hubs[design, : counts[design]]
        clusters = Clusters(
            hubs, batch.cluster_of[design], batch.traffic[design], batch.gathering[design]
        )
        cost, penalty, raised = _total(tables, clusters), 0.0, 0
        least_gain = _NOISE * cost
        if capacities is not None:
            penalty = penalties[design] * (cost or 1.0) / (capacities.demand.sum() or 1.0)
        # Rounding in the sums could feign gains for ever where the true cost is 0.
        for _ in range(100 + 10 * len(members)):
            _fill_prices(tables, clusters, price)
            # Nodes settle first, or a hub that a mutation has moved would only be moved back.
            if capacities is None:
                if _move_nodes(tables, clusters, price, least_gain):
                    continue
            elif _shift_nodes(tables, capacities, clusters, price, load, penalty, least_gain):
                continue
            if _move_hubs(tables, capacities, clusters, price[0], members, penalty, least_gain):
                continue
            if capacities is None:
                break
            _fill_prices(tables, clusters, price)
            if _eject(tables, capacities, clusters, price, load, members, penalty, least_gain):
                continue
            if raised == _PENALTY_STEPS or _fill_loads(capacities, clusters, load) == 0:
                break
            penalty, raised = _PENALTY_GROWTH * penalty, raised + 1
        if capacities is not None:
            scores[design, 0] = _fill_loads(capacities, clusters, load)
        scores[design, 1] = _total(tables, clusters)
        for node in range(len(members)):
            clusters.cluster_of[node] = hubs[clusters.cluster_of[node]]


@kernel(fast=True)
def _total(tables: Tables, clusters: Clusters) -> float:
    hubs, cluster_of, traffic, _ = clusters
    access, transfer = 0.0, 0.0
    for node in range(len(cluster_of)):
        hub = hubs[cluster_of[node]]
        access += tables.access_by_hub[hub, node]
        for cluster in range(len(hubs)):
            transfer += traffic[0, cluster, node] * tables.length[0, hub, hubs[cluster]]
    return access + transfer * len(traffic) / 2


@kernel(fast=True)
def _fill_prices(tables: Tables, clusters: Clusters, price: np.ndarray) -> None:
    """price[c, i]: all the cost that involves node i, were it in cluster c. Last, the least."""
    hubs, traffic, n = clusters.hubs, clusters.traffic, price.shape[1]
    for cluster in range(len(hubs)):
        access = tables.access_by_hub[hubs[cluster]]
        for node in range(n):
            price[cluster, node] = access[node]
        for layer in range(len(traffic)):
            for other in range(len(hubs)):
                length = tables.length[layer, hubs[cluster], hubs[other]]
                for node in range(n):
                    price[cluster, node] += length * traffic[layer, other, node]
    least = price[len(price) - 1]
    for node in range(n):
        least[node] = price[0, node]
    for cluster in range(1, len(hubs)):
        for node in range(n):
            least[node] = min(least[node], price[cluster, node])


@kernel(fast=True, inline=True)
def _gain(tables: Tables, clusters: Clusters, node: int, new: int) -> float:
    """What moving the node to the cluster `new` saves now, whatever has moved since the prices."""
    hubs, traffic = clusters.hubs, clusters.traffic
    leaving, joining = hubs[clusters.cluster_of[node]], hubs[new]
    gain: float = tables.access_by_hub[leaving, node] - tables.access_by_hub[joining, node]
    for layer in range(len(traffic)):
        for cluster in range(len(hubs)):
            saved = tables.length[layer, leaving, hubs[cluster]]
            saved -= tables.length[layer, joining, hubs[cluster]]
            gain += traffic[layer, cluster, node] * saved
    return gain


@kernel(fast=True)
def _move_nodes(tables: Tables, clusters: Clusters, price: np.ndarray, least_gain: float) -> bool:
    """Screen all moves by their prices, then price each promising one afresh before making it."""
    hubs, cluster_of, moved = clusters.hubs, clusters.cluster_of, False
    for node in range(price.shape[1]):
        old, least = cluster_of[node], price[len(price) - 1, node]
        if least < price[old, node] and hubs[old] != node:
            new = 0
            while price[new, node] > least:
                new += 1
            if _gain(tables, clusters, node, new) > least_gain:
                reallocate(tables, clusters, node, new)
                moved = True
    return moved


@kernel(fast=True)
def _move_hubs(
    tables: Tables,
    capacities: Capacities | None,
    clusters: Clusters,
    price: np.ndarray,
    members: np.ndarray,
    penalty: float,
    least_gain: float,
) -> bool:
    hubs, cluster_of, traffic, gathering = clusters
    layers, moved = len(traffic), False
    for cluster in range(len(hubs)):
        if tables.required[hubs[cluster]]:
            continue
        size = 0
        for node in range(len(cluster_of)):
            members[size] = node
            size += cluster_of[node] == cluster
        inside = members[:size]
        for site in inside:
            price[site] = gathering[site]
        if capacities is not None:
            load = 0.0
            for node in inside:
                load += capacities.demand[node]
            for site in inside:
                price[site] += penalty * _over(load - capacities.limit[site])
        for layer in range(layers):
            for other in range(len(hubs)):
                if other == cluster:
                    continue
                exchanged = 0.0
                for node in inside:
                    exchanged += traffic[layer, other, node]
                for site in inside:
                    price[site] += exchanged * tables.length[layers - 1 - layer, hubs[other], site]
        for site in inside:
            if tables.sites[site] and price[site] < price[hubs[cluster]] - least_gain:
                hubs[cluster] = site
                moved = True
    return moved


@kernel(inline=True)
def _over(excess: float) -> float:
    return excess if excess > 0 else 0.0


@kernel
def _fill_loads(capacities: Capacities, clusters: Clusters, excess: np.ndarray) -> float:
    """Each cluster's load less its limit. Returns the total overload."""
    for cluster in range(len(clusters.hubs)):
        excess[cluster] = 0.0
    for node in range(len(clusters.cluster_of)):
        excess[clusters.cluster_of[node]] += capacities.demand[node]
    overload = 0.0
    for cluster in range(len(clusters.hubs)):
        excess[cluster] -= capacities.limit[clusters.hubs[cluster]]
        overload += _over(excess[cluster])
    return overload


@kernel(inline=True)
def _added_overload(excess: float, amount: float) -> float:
    return _over(excess + amount) - _over(excess)


@kernel
def _shift_nodes(
    tables: Tables,
    capacities: Capacities,
    clusters: Clusters,
    price: np.ndarray,
    excess: np.ndarray,
    penalty: float,
    least_gain: float,
) -> bool:
    """Move nodes at a penalty on overload. Those that lose least for each unit of flow go first."""
    hubs, cluster_of, moved = clusters.hubs, clusters.cluster_of, False
    _fill_loads(capacities, clusters, excess)
    for _ in range(len(cluster_of)):
        best, chosen, target, relief = 0.0, -1, -1, 0.0
        for node in range(len(cluster_of)):
            old, amount = cluster_of[node], capacities.demand[node]
            content = excess[old] <= 0 and price[old, node] <= price[len(price) - 1, node]
            if content or hubs[old] == node:
                continue
            leaving = _added_overload(excess[old], -amount)
            for new in range(len(hubs)):
                eased = -penalty * (leaving + _added_overload(excess[new], amount))
                gain = price[old, node] - price[new, node] + eased
                if new != old and gain > least_gain and gain > best * amount:
                    best, chosen, target, relief = gain / amount, node, new, eased
        if chosen < 0 or _gain(tables, clusters, chosen, target) + relief <= least_gain:
            break
        excess[cluster_of[chosen]] -= capacities.demand[chosen]
        excess[target] += capacities.demand[chosen]
        reallocate(tables, clusters, chosen, target)
        moved = True
    return moved


@kernel
def _eject(
    tables: Tables,
    capacities: Capacities,
    clusters: Clusters,
    price: np.ndarray,
    excess: np.ndarray,
    members: np.ndarray,
    penalty: float,
    least_gain: float,
) -> bool:
    """Make the best move of a node into a full cluster, from which another node leaves."""
    hubs, cluster_of, demand = clusters.hubs, clusters.cluster_of, capacities.demand
    _fill_loads(capacities, clusters, excess)
    best, move = least_gain, (-1, -1, -1, -1)
    for full in range(len(hubs)):
        size = 0
        for node in range(len(cluster_of)):
            members[size] = node
            size += cluster_of[node] == full and hubs[full] != node
        for node in range(len(cluster_of)):
            old, amount = cluster_of[node], demand[node]
            if old == full or hubs[old] == node or excess[full] + amount <= 0:
                continue
            gain = price[old, node] - price[full, node]
            gain -= penalty * _added_overload(excess[old], -amount)
            if gain <= least_gain:
                continue
            for other in members[:size]:
                freed = gain + price[full, other]
                freed -= penalty * _added_overload(excess[full], amount - demand[other])
                if freed - price[len(price) - 1, other] <= best:
                    continue
                for new in range(len(hubs)):
                    arriving = _added_overload(excess[new] - amount * (new == old), demand[other])
                    total = freed - price[new, other] - penalty * arriving
                    if new == full or total <= best:
                        continue
                    for layer in range(len(tables.weight)):
                        length = tables.length[layer]
                        between = length[hubs[full], hubs[new]] + length[hubs[old], hubs[full]]
                        between -= length[hubs[old], hubs[new]]
                        total -= tables.weight[layer, node, other] * between
                    if total > best:
                        best, move = total, (node, full, other, new)
    if move[0] < 0:
        return False
    reallocate(tables, clusters, move[0], move[1])
    reallocate(tables, clusters, move[2], move[3])
    return True
