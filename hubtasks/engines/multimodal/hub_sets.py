"""A p-median whose cost is at most the model's, and the hub sets that it cannot rule out.

Each pair's cost φ(k, m), with its nodes at hubs k and m, is split into potentials with
u(k) + v(m) ≤ φ(k, m). A node's cost at a hub is then its access cost plus its potentials.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.routes import Routes, find_cheapest, pair_cost, relaxed_routes
from hubtasks.engines.multimodal.steps import by_reference, step

_WORK_BETWEEN_CLOCK_READINGS = 30_000_000
_LARGEST_BATCH = 1 << 18
MOST_NODES_TO_SPLIT = 250
"""The work grows as n⁴. Beyond this, the bound holds access costs only."""
_SUBGRADIENT_STEPS = 150
_ROUNDING = 1e-12
"""Taken off each potential, since huge ones of opposite sign may cancel."""


class _Walk(NamedTuple):
    """A depth-first walk over the sets, which can stop and go on."""

    costs: np.ndarray
    opening: np.ndarray
    required: int
    """How many of the first sites every set holds."""
    multipliers: np.ndarray
    """Two choices of Lagrange multipliers: one suits few hubs chosen, and the other many."""
    chosen: np.ndarray
    nearest: np.ndarray
    opened: np.ndarray
    scratch: np.ndarray


class HubSets:
    """Every design costs at least `base` + Σ opening[hub] + Σ regret[h(i), i]."""

    def __init__(self, instance: Instance, clock: Clock) -> None:
        n, p = len(instance.flow), instance.p
        sites = np.flatnonzero(instance.sites)
        costs = linear_costs(instance, sites, clock.part(0.7))
        least = costs.min(axis=0)
        self.base = float(least.sum() - rounding(np.abs(least[least < np.inf]).sum(), n))
        self.regret = np.full((n, n), np.inf)
        self.regret[sites] = costs - np.where(np.isfinite(least), least, 0)
        self.bound, self._depth, self._batch = self.base, -1, 64
        if self.base == np.inf:
            return
        costs, opening = self.regret[sites], instance.opening[sites]
        required = instance.required[sites]
        bound, multipliers = lagrangian_bound(costs, opening, required, p, clock)
        order = np.lexsort((opening - (multipliers - costs).clip(0).sum(axis=1), ~required))
        self.bound, self._depth, self._sites = self.base + bound, 0, sites[order]
        multipliers = np.array([multipliers, np.where(np.isfinite(costs), costs, 0).max(axis=0)])
        nearest = np.full((p + 1, n), np.inf)
        state = (np.full(p, -1), nearest, np.zeros(p + 1), np.zeros(p))
        self._walk = _Walk(costs[order], opening[order], int(required.sum()), multipliers, *state)

    @property
    def exhausted(self) -> bool:
        return self._depth < 0

    def next_batch(self, cutoff: float, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        """Sets whose bound is below `cutoff`, each in rising order, and their bounds, least first.

        Batches start small, so that good designs are found, and lower the cutoff, early.
        """
        sets, bounds = np.empty((self._batch, len(self._walk.chosen)), int), np.empty(self._batch)
        count, self._batch = 0, min(8 * self._batch, _LARGEST_BATCH)
        while not self.exhausted and count < len(sets) and not clock.expired:
            self._depth, count = _advance(
                self._walk, self._depth, cutoff - self.base, sets, bounds, count
            )
        order = bounds[:count].argsort(kind="stable")
        return np.sort(self._sites[sets[order]]), self.base + bounds[order]


@kernel(fast=True)
def _advance(
    walk: _Walk, depth: int, cutoff: float, sets: np.ndarray, bounds: np.ndarray, count: int
) -> tuple[int, int]:
    (sites, n), p, work = walk.costs.shape, len(walk.chosen), 0
    while depth >= 0 and count < len(sets) and work < _WORK_BETWEEN_CLOCK_READINGS:
        walk.chosen[depth] += 1
        site, left = walk.chosen[depth], p - depth - 1
        if site + left >= sites or (depth < walk.required and site > depth):
            depth -= 1
            continue
        total = walk.opened[depth + 1] = walk.opened[depth] + walk.opening[site]
        for node in range(n):
            least = min(walk.nearest[depth, node], walk.costs[site, node])
            walk.nearest[depth + 1, node] = least
            total += least
        work += n + 20 if left < 2 else 2 * n * (sites - site)
        if left == 0:
            if total < cutoff:
                for slot in range(p):
                    sets[count, slot] = walk.chosen[slot]
                bounds[count] = total
                count += 1
        elif left == 1 or not _can_prune(walk, depth + 1, cutoff):
            depth += 1
            walk.chosen[depth] = site
    return depth, count


@kernel(fast=True, inline=True)
def _can_prune(walk: _Walk, count: int, cutoff: float) -> bool:
    """Whether the first `count` hubs fail even with the later sites that would each save most."""
    (sites, n), nearest = walk.costs.shape, walk.nearest[count]
    least = walk.scratch[count:]
    for ceiling in walk.multipliers:
        total = 0.0
        for node in range(n):
            total += min(nearest[node], ceiling[node])
        for place in range(len(least)):
            least[place] = np.inf
        for site in range(walk.chosen[count - 1] + 1, sites):
            worth = walk.opening[site]
            for node in range(n):
                worth -= max(0.0, min(nearest[node], ceiling[node]) - walk.costs[site, node])
            for place in range(len(least)):
                least[place], worth = min(least[place], worth), max(least[place], worth)
        bound = walk.opened[count] + total - rounding(total, len(least))
        for worth in least:
            bound += worth
        if bound >= cutoff:
            return True
    return False


def linear_costs(instance: Instance, sites: np.ndarray, clock: Clock) -> np.ndarray:
    """By site and node; infinite where the node cannot use the site. Valid even if cut short."""
    costs, n = instance.reachable_access.T[sites].copy(), len(instance.flow)
    if n > MOST_NODES_TO_SPLIT or clock.expired:
        return costs
    routes = relaxed_routes(instance)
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
    costs: np.ndarray, opening: np.ndarray, required: np.ndarray, p: int, clock: Clock
) -> tuple[float, np.ndarray]:
    """A bound on the p-median, and its multipliers. No cost is negative, and each node has a 0."""
    dearest = np.where(np.isfinite(costs), costs, 0).max(axis=0)
    best, best_multipliers = 0.0, np.zeros(costs.shape[1])
    multipliers, target, pace = best_multipliers, np.inf, 1.0
    for _ in range(_SUBGRADIENT_STEPS):
        worth = opening - (multipliers - costs).clip(0).sum(axis=1)
        hubs = np.argpartition(np.where(required, -np.inf, worth), p - 1)[:p]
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
