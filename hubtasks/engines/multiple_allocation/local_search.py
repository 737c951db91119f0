"""Local search over sets of hubs: swap one, and where their number is free, add or drop one.

A move's exact cost takes a pass over all pairs. So the moves are first ranked by an estimate
that holds the far end of each route fixed, and only the most promising are costed.
"""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.multiple_allocation.costs import Costs

NO_ROUTE = 1e200
"""Stands for an infinite leg, so that a design that strands less flow is the cheaper."""
INFEASIBLE = 1e150
"""A cost above this includes such a leg."""
LONG_SHOTS = 6
"""Moves in a row that may fail against their estimate's advice before a descent ends."""
SWAPS_A_HUB = 3
WORK_A_DESCENT = 1e9
"""Additions, roughly. A descent cannot see the clock, so on large networks it stops here."""


class LocalSearch:
    """Designs are masks over the sites."""

    def __init__(self, costs: Costs) -> None:
        collect, transfer, distribute = (np.minimum(leg, NO_ROUTE) for leg in costs[1:4])
        self.costs = costs._replace(collect=collect, transfer=transfer, distribute=distribute)
        self._access = np.ascontiguousarray([collect.T, distribute.T])
        self._transfer = np.ascontiguousarray([transfer.T, transfer])

    def cost(self, is_hub: np.ndarray) -> float:
        return _cost(self.costs, np.flatnonzero(is_hub), np.empty((0, 0, 0)))

    def descend(self, is_hub: np.ndarray) -> float:
        """Improve the design in place, and return its cost."""
        return _descend(self.costs, self._access, self._transfer, is_hub)


@kernel(fast=True)
def _cost(costs: Costs, hubs: np.ndarray, load: np.ndarray) -> float:
    """The design's cost. Unless `load` is empty, the flows are added to it.

    load[0, i, m] is the flow from i whose last hub is m; load[1, j, k] that to j whose first is k.
    """
    flow, collect, transfer, distribute = (
        costs.flow,
        costs.collect,
        costs.transfer,
        costs.distribute,
    )
    n, p = len(flow), len(hubs)
    # For each origin and last hub: the least cost of getting there, and by which first hub.
    inward, first = np.empty((p, n)), np.empty((p, n), np.int64)
    onward, last = np.empty((p, n)), np.empty((p, n), np.int64)
    total = 0.0
    for a in range(p):
        total += costs.fixed[hubs[a]]
        for i in range(n):
            inward[a, i] = onward[a, i] = np.inf
            first[a, i] = last[a, i] = 0
        for b in range(p):
            hub = hubs[b]
            _keep_least(inward, first, a, collect, hub, transfer[hub, hubs[a]], b)
            _keep_least(onward, last, a, distribute, hub, transfer[hubs[a], hub], b)

    # Few hubs are the first on any of an origin's routes, and only those are tried.
    least, chosen, seen_by = np.empty((1, n)), np.empty((1, n), np.int64), np.empty(p, np.int64)
    for a in range(p):
        seen_by[a] = -1
    for i in range(n):
        for j in range(n):
            least[0, j], chosen[0, j] = np.inf, 0
        for b in range(p):
            a = first[b, i]
            if seen_by[a] != i:
                seen_by[a] = i
                _keep_least(least, chosen, 0, onward, a, collect[hubs[a], i], a)
        for j in range(n):
            total += flow[i, j] * least[0, j]
        if len(load):
            for j in range(n):
                a = chosen[0, j]
                load[0, i, last[a, j]] += flow[i, j]
                load[1, j, a] += flow[i, j]
    return total


@kernel(inline=True)
def _keep_least(
    least: np.ndarray,
    labels: np.ndarray,
    row: int,
    offers: np.ndarray,
    offer: int,
    extra: float,
    label: int,
) -> None:
    """Lower a row of `least` to a row of `offers` plus `extra`, and label what was lowered."""
    for j in range(least.shape[1]):
        cost, old, old_label = offers[offer, j] + extra, least[row, j], labels[row, j]
        least[row, j] = cost if cost < old else old
        labels[row, j] = label if cost < old else old_label


@kernel(fast=True)
def _estimates(
    costs: Costs, access: np.ndarray, transfer: np.ndarray, hubs: np.ndarray
) -> np.ndarray:
    """The change in cost if hub a closes and site x opens, with the far end of each route fixed.

    The last row closes no hub, and the last column opens no site.
    """
    n, p, sites = len(costs.flow), len(hubs), len(costs.fixed)
    load, change = np.zeros((2, n, p)), np.zeros((p + 1, sites + 1))
    saving = np.zeros(sites + 1)
    _cost(costs, hubs, load)
    for side in range(2):
        for i in range(n):
            for b in range(p):
                weight, far = load[side, i, b], hubs[b]
                if weight == 0:
                    continue
                best, second, near = np.inf, np.inf, 0
                for a in range(p):
                    cost = access[side, i, hubs[a]] + transfer[side, far, hubs[a]]
                    second = min(second, max(best, cost))
                    near = a if cost < best else near
                    best = min(best, cost)
                spare = second - best
                change[near, sites] += weight * spare
                for x in range(sites):
                    extra = access[side, i, x] + transfer[side, far, x] - best
                    saving[x] -= weight * (extra if extra < 0 else 0.0)
                    extra = extra if extra > 0 else 0.0
                    change[near, x] += weight * (extra if extra < spare else spare)
    for a in range(p + 1):
        for x in range(sites + 1):
            opening = costs.fixed[x] if x < sites else 0.0
            change[a, x] += opening - saving[x] - (costs.fixed[hubs[a]] if a < p else 0.0)
    return change


@kernel
def _descend(costs: Costs, access: np.ndarray, transfer: np.ndarray, is_hub: np.ndarray) -> float:
    n, sites, no_load = len(costs.flow), len(is_hub), np.empty((0, 0, 0))
    cost = _cost(costs, _members(is_hub), no_load)
    improved, work = True, 0.0
    while improved and work < WORK_A_DESCENT:
        hubs = _members(is_hub)
        p = len(hubs)
        change = _estimates(costs, access, transfer, hubs)
        work += 4.0 * n * p * (sites + p)
        tries = np.zeros(p + 1, np.int64)
        improved, failures = False, 0
        while failures < (1 if improved else LONG_SHOTS) and work < WORK_A_DESCENT:
            a, x = _best_move(costs, change, hubs, is_hub, tries)
            if a < 0 or (improved and change[a, x] >= 0):
                break
            _toggle(is_hub, hubs, a, x)
            trial_hubs = _members(is_hub)
            trial = _cost(costs, trial_hubs, no_load) if len(trial_hubs) else np.inf
            work += 4.0 * n * (n + len(trial_hubs) ** 2)
            tries[a] += 1
            if trial < cost * (1 - 1e-12):
                cost, improved, failures = trial, True, 0
                tries[a] += SWAPS_A_HUB if a < p else -1
            else:
                _toggle(is_hub, hubs, a, x)
                failures += improved or change[a, x] >= 0
            change[a, x] = np.inf
    return cost


@kernel
def _best_move(
    costs: Costs, change: np.ndarray, hubs: np.ndarray, is_hub: np.ndarray, tries: np.ndarray
) -> tuple[int, int]:
    """The row and column of the least estimate among the moves allowed, or -1."""
    p, sites, free = len(hubs), len(is_hub), costs.p == 0
    least, row, column = np.inf, -1, -1
    for a in range(p + free):
        if tries[a] >= SWAPS_A_HUB + 6 // p or (a < p and not is_hub[hubs[a]]):
            continue
        if a < p and costs.required[hubs[a]]:
            continue
        for x in range(sites + (free and a < p)):
            if change[a, x] < least and (x == sites or not is_hub[x]):
                least, row, column = change[a, x], a, x
    return row, column


@kernel
def _toggle(is_hub: np.ndarray, hubs: np.ndarray, a: int, x: int) -> None:
    if a < len(hubs):
        is_hub[hubs[a]] = not is_hub[hubs[a]]
    if x < len(is_hub):
        is_hub[x] = not is_hub[x]


@kernel
def _members(mask: np.ndarray) -> np.ndarray:
    members, count = np.empty(len(mask), np.int64), 0
    for k in range(len(mask)):
        members[count] = k
        count += mask[k]
    return members[:count]
