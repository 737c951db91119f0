"""A p-median whose cost is at most the model's, for every design.

Each pair's cost φ(k, m), with its nodes at hubs k and m, is split into potentials with
u(k) + v(m) ≤ φ(k, m). A node's cost at a hub is then its access cost plus its potentials.
"""

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.reference import by_reference
from hubtasks.engines.multimodal.routes import (
    Routes,
    best_conceivable_routes,
    find_cheapest,
    pair_cost,
)
from hubtasks.engines.multimodal.step import step

MOST_NODES_TO_SPLIT = 250
"""The work grows as n⁴. Beyond this, the bound holds access costs only."""
_SUBGRADIENT_STEPS = 150
_ROUNDING = 1e-12
"""Taken off each potential, since huge ones of opposite sign may cancel."""


def linear_costs(instance: Instance, sites: np.ndarray, clock: Clock) -> np.ndarray:
    """By site and node; infinite where the node cannot use the site. Valid even if cut short."""
    costs, n = instance.access.T[sites].copy(), len(instance.flow)
    if n > MOST_NODES_TO_SPLIT or clock.expired:
        return costs
    routes = best_conceivable_routes(instance)
    cheapest, apart = routes.cost.min(axis=3).sum(axis=2), instance.distance > 0
    rates = (cheapest[apart] / instance.distance[apart])[np.isfinite(cheapest[apart])]
    rate = float(np.median(rates)) if len(rates) else 0.0
    table, potentials = np.empty((2, len(sites), len(sites))), np.empty((2, len(sites)))
    for node in range(n):
        _split_pairs(instance, routes, sites, node, rate, table, potentials, costs)
        if clock.expired:
            break
    return costs


@kernel
def _split_pairs(
    instance: Instance,
    routes: Routes,
    sites: np.ndarray,
    i: int,
    rate: float,
    table: np.ndarray,
    potentials: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Split the pairs of node i and each earlier node, from both ends, and take the mean."""
    instance, routes = by_reference(instance), by_reference(routes)
    find_cheapest(instance, routes)
    u, v, distance = potentials[0], potentials[1], instance.distance
    for j in range(i):
        for s, k in enumerate(sites):
            for t, m in enumerate(sites):
                own_hubs = (k != j or m == j) and (m != i or k == i)
                cost = pair_cost(instance, routes, i, j, k, m, k, m) if own_hubs else np.inf
                table[0, s, t] = table[1, t, s] = cost
        slope = rate * (instance.flow[i, j] + instance.flow[j, i]) / 2
        for end in range(2):
            near, far = (i, j) if end == 0 else (j, i)
            # On a straight line through the two nodes, this guess is exact.
            for s, k in enumerate(sites):
                u[s] = slope * (distance[k, far] - distance[k, near])
            _greatest_partner(table[end], u, v)
            _greatest_partner(table[1 - end], v, u)
            for s in range(len(sites)):
                costs[s, near] += u[s] * (1 - np.sign(u[s]) * _ROUNDING) / 2
                costs[s, far] += v[s] * (1 - np.sign(v[s]) * _ROUNDING) / 2


@step
def _greatest_partner(table: np.ndarray, given: np.ndarray, partner: np.ndarray) -> None:
    for t in range(len(partner)):
        partner[t] = np.inf
    for s in range(len(given)):
        potential = given[s]
        if potential < np.inf:
            for t in range(len(partner)):
                partner[t] = min(partner[t], table[s, t] - potential)


def lagrangian_bound(
    costs: np.ndarray, opening: np.ndarray, p: int, clock: Clock
) -> tuple[float, np.ndarray]:
    """A bound on the p-median, and its multipliers. No cost is negative, and each node has a 0."""
    dearest = np.where(np.isfinite(costs), costs, 0).max(axis=0)
    best, best_multipliers = 0.0, np.zeros(costs.shape[1])
    multipliers, target, pace = best_multipliers, np.inf, 1.0
    for _ in range(_SUBGRADIENT_STEPS):
        worth = opening - (multipliers - costs).clip(0).sum(axis=1)
        hubs = np.argpartition(worth, p - 1)[:p]
        bound = multipliers.sum() + worth[hubs].sum() - rounding(multipliers.sum(), p)
        if bound > best:
            best, best_multipliers = bound, multipliers
        else:
            pace *= 0.93
        target = min(
            target, np.minimum(costs[hubs].min(axis=0), dearest).sum() + opening[hubs].sum()
        )
        unserved = 1 - (costs[hubs] < multipliers).sum(axis=0)
        if not unserved.any() or clock.expired:
            break
        multipliers = (
            multipliers + pace * (target - bound) * unserved / (unserved @ unserved)
        ).clip(0)
    return float(best), best_multipliers


@step
def rounding(total: float, terms: int) -> float:
    """More than rounding can add to a difference of this many sums of this size."""
    return 1e-13 * total * (terms + 1)
