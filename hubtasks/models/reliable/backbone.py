"""A set of hubs with its tables of detours, and what a pair of nodes costs on it.

An *entry* (i, j, k, m) is a pair of nodes with i at slot k and j at slot m. Without capacities it
chooses its chains or its direct link on its own. Its *estimate* is a quick lower bound: an end
whose primary fails switches to the best other hub, as if that could not fail.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.reliable.chains import best_chains, empty_view, look_from, state_chances
from hubtasks.models.reliable.costs import Costs


class Backbone(NamedTuple):
    hubs: np.ndarray
    reach: np.ndarray
    """reach[0, i, k, m]: the least length from node i to slot m that does not enter at slot k.
    reach[1, j, m, k]: the least length from slot k to node j that does not leave at slot m."""
    floor: np.ndarray
    """floor[i, j]: the least unit cost in any state."""
    direct: np.ndarray
    """direct[i, j]: the cost of a direct link, both ways; infinite where it is not allowed."""
    pairs: np.ndarray
    """A row (i, j) with i < j for each pair that hubs might serve better than a direct link."""
    settled: float
    """The cost of all the other pairs."""
    toll: np.ndarray
    """A charge on each unit that has this slot as a primary; 0 unless capacities steer a search."""


@kernel
def backbone_of(costs: Costs, hubs: np.ndarray) -> Backbone:
    n, p, w, d, rates = len(costs.flow), len(hubs), costs.flow, costs.distance, costs.rates
    reach, floor, direct = np.empty((2, n, p, p)), np.empty((n, n)), np.empty((n, n))
    lengths = np.empty((2, p))
    for i in range(n):
        for j in range(n):
            floor[i, j] = rates.emergency * d[i, j]
            direct[i, j] = rates.direct * (w[i, j] * d[i, j] + w[j, i] * d[j, i])
        for far in range(p):
            for near in range(p):
                lengths[0, near] = d[i, hubs[near]] + rates.alpha * d[hubs[near], hubs[far]]
                lengths[1, near] = d[hubs[near], i] + rates.alpha * d[hubs[far], hubs[near]]
            shortest = _least_without_each(lengths, reach, 0, i, far)
            _least_without_each(lengths, reach, 1, i, far)
            for j in range(n):
                floor[i, j] = min(floor[i, j], shortest + d[hubs[far], j])
    for hub in hubs:
        for node in range(n):
            direct[hub, node] = direct[node, hub] = np.inf
    pairs, count, settled = np.empty((n * (n - 1) // 2, 2), np.int64), 0, 0.0
    for i in range(n):
        for j in range(i + 1, n):
            if rates.least_weight * (w[i, j] * floor[i, j] + w[j, i] * floor[j, i]) >= direct[i, j]:
                settled += direct[i, j]
            else:
                pairs[count, 0], pairs[count, 1] = i, j
                count += 1
    return Backbone(hubs, reach, floor, direct, pairs[:count], settled, np.zeros(p))


@kernel
def _least_without_each(
    lengths: np.ndarray, reach: np.ndarray, way: int, node: int, far: int
) -> float:
    least = runner_up = np.inf
    for near in range(lengths.shape[1]):
        runner_up = min(runner_up, max(least, lengths[way, near]))
        least = min(least, lengths[way, near])
    for near in range(lengths.shape[1]):
        reach[way, node, near, far] = runner_up if lengths[way, near] == least else least
    return least


@kernel(inline=True)
def _flow_estimate(
    costs: Costs, backbone: Backbone, fortified: np.ndarray, i: int, j: int, k: int, m: int
) -> float:
    d, rates, hubs, reach = costs.distance, costs.rates, backbone.hubs, backbone.reach
    first, last, by_carrier = hubs[k], hubs[m], rates.emergency * d[i, j]
    q_k = costs.failure[first] * (not fortified[k]) * (first != i) * (first != j)
    q_m = costs.failure[last] * (not fortified[m]) * (last != i) * (last != j)
    works, k_fails, m_fails, both_fail = state_chances(q_k, q_m, k == m)
    without_both = backbone.floor[i, j]
    if k == m and both_fail > 0:
        without_both = by_carrier
        for b in range(len(hubs)):
            if b != m:
                without_both = min(without_both, reach[0, i, k, b] + d[hubs[b], j])
    disrupted = k_fails * min(by_carrier, reach[0, i, k, m] + d[last, j])
    disrupted += m_fails * min(by_carrier, d[i, first] + reach[1, j, m, k])
    disrupted += both_fail * without_both
    length = d[i, first] + rates.alpha * d[first, last] + d[last, j]
    return costs.flow[i, j] * (works * length + rates.disruption * disrupted)


@kernel
def estimate(
    costs: Costs, backbone: Backbone, fortified: np.ndarray, entries: np.ndarray, out: np.ndarray
) -> float:
    """Write each entry's estimate to `out`, and return their sum."""
    total = 0.0
    for entry in range(len(entries)):
        i, j, k, m = entries[entry, 0], entries[entry, 1], entries[entry, 2], entries[entry, 3]
        cost = (backbone.toll[k] + backbone.toll[m]) * (costs.flow[i, j] + costs.flow[j, i])
        cost += _flow_estimate(costs, backbone, fortified, i, j, k, m)
        cost += _flow_estimate(costs, backbone, fortified, j, i, m, k)
        out[entry] = min(cost, backbone.direct[i, j])
        total += out[entry]
    return total


@kernel
def refine(
    costs: Costs, backbone: Backbone, fortified: np.ndarray, entries: np.ndarray, out: np.ndarray
) -> float:
    """Turn the estimates in `out` into exact costs, and return their sum."""
    total, view = 0.0, empty_view(len(fortified))
    w, hubs, direct, toll = costs.flow, backbone.hubs, backbone.direct, backbone.toll
    for entry in range(len(entries)):
        i, j, k, m = entries[entry, 0], entries[entry, 1], entries[entry, 2], entries[entry, 3]
        if (out[entry] < direct[i, j]) & ~(fortified[k] & fortified[m]):
            cost = (toll[k] + toll[m]) * (w[i, j] + w[j, i])
            for _ in range(2):
                if w[i, j] > 0:
                    look_from(costs, hubs, fortified, i, j, view)
                    cost += best_chains(view, costs.rates, k, m)[0]
                i, j, k, m = j, i, m, k
            out[entry] = min(cost, direct[i, j])
        total += out[entry]
    return total


@kernel
def cheapest_chains(
    costs: Costs, hubs: np.ndarray, fortified: np.ndarray, flows: np.ndarray, slot_of: np.ndarray
) -> np.ndarray:
    """chains[flow, end, place], as slots."""
    chains, view = np.empty((len(flows), 2, 3), np.int64), empty_view(len(hubs))
    for flow in range(len(flows)):
        i, j = flows[flow, 0], flows[flow, 1]
        look_from(costs, hubs, fortified, i, j, view)
        _, origin, destination = best_chains(view, costs.rates, slot_of[i], slot_of[j])
        for place in range(3):
            chains[flow, 0, place], chains[flow, 1, place] = origin[place], destination[place]
    return chains
