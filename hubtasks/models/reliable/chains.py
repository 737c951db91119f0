"""The cost of one flow's two chains, and the best two for given primaries.

Hubs stand in slots 0 to p − 1, and slot p is the emergency carrier. A chain is three slots, where
a short one repeats its last member: (k, u, s) at the origin and (m, v, t) at the destination.
Slot p + 1 is a dummy, as cheap as the cheapest safe member, which gives bounds.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.reliable.costs import Costs, Rates

SAFE = -1.0

Chain = tuple[int, int, int]


class View(NamedTuple):
    """The hubs as one flow sees them."""

    cost: np.ndarray
    """cost[a, b] of sending the whole flow in at slot a and out at slot b."""
    risk: np.ndarray
    """Each slot's chance of failure, or SAFE. A hub that never fails is not safe for that."""


@kernel
def empty_view(p: int) -> View:
    return View(np.empty((p + 2, p + 2)), np.empty(p + 2))


@kernel
def fill_view(
    costs: Costs, hubs: np.ndarray, fortified: np.ndarray, i: int, j: int, view: View
) -> None:
    """Fill the view for the flow from i to j."""
    (flow, d, failure, rates), (cost, risk) = costs, view
    p, w = len(hubs), flow[i, j]
    for a in range(p + 2):
        risk[a] = SAFE
        cost[a, p] = cost[p, a] = cost[a, p + 1] = cost[p + 1, a] = w * rates.emergency * d[i, j]
    for a in range(p):
        chance, safe = failure[hubs[a]], fortified[a] | (hubs[a] == i) | (hubs[a] == j)
        risk[a] = SAFE if safe else chance
    for a in range(p):
        least = cost[a, p]
        for b in range(p):
            cost[a, b] = w * (d[i, hubs[a]] + rates.alpha * d[hubs[a], hubs[b]] + d[hubs[b], j])
            least = min(least, cost[a, b] + (0.0 if risk[b] == SAFE else np.inf))
        cost[a, p + 1] = least
        for b in range(p + 2 if risk[a] == SAFE else 0):
            cost[p + 1, b] = min(cost[p + 1, b], cost[a, b])


@kernel(inline=True)
def state_chances(q_k: float, q_m: float, same_hub: bool) -> tuple[float, float, float, float]:
    """That both primaries work, that only k fails, that only m fails, and that both fail."""
    if same_hub:
        return 1 - q_k, 0.0, 0.0, q_k
    return (1 - q_k) * (1 - q_m), q_k * (1 - q_m), (1 - q_k) * q_m, q_k * q_m


@kernel(inline=True)
def _mix(chance: float, if_not: float, if_so: float) -> float:
    return (1 - chance) * if_not + chance * if_so


@kernel(inline=True)
def chains_cost(view: View, rates: Rates, origin: Chain, destination: Chain) -> float:
    """The weighted expectation, with fees."""
    cost, risk, (k, u, s), (m, v, t) = view.cost, view.risk, origin, destination
    q_u, q_v = max(risk[u], 0.0), max(risk[v], 0.0)
    works, k_fails, m_fails, both_fail = state_chances(max(risk[k], 0.0), max(risk[m], 0.0), k == m)
    # A backup that is the other end's primary is in that primary's state.
    without_k = _mix(0.0 if u == m else q_u, cost[u, m], cost[s, m])
    without_m = _mix(0.0 if v == k else q_v, cost[k, v], cost[k, t])
    q_u, q_v = 1.0 if u == m else q_u, 1.0 if v == k else q_v
    with_u = _mix(0.0 if u == v else q_v, cost[u, v], cost[u, t])
    without_u = _mix(1.0 if u == v else q_v, cost[s, v], cost[s, t])
    disrupted = k_fails * without_k + m_fails * without_m + both_fail * _mix(q_u, with_u, without_u)
    carrier = len(risk) - 2
    fees = rates.fee * ((s == carrier) + (t == carrier))
    return works * cost[k, m] + rates.disruption * disrupted + fees


@kernel(inline=True)
def may_follow(risk: np.ndarray, first: int, second: int) -> bool:
    """Whether a chain can start with these two slots."""
    return (first == second) == (risk[first] == SAFE)


@kernel(inline=True)
def may_end(risk: np.ndarray, second: int, third: int) -> bool:
    return third == second if risk[second] == SAFE else risk[third] == SAFE


@kernel
def best_chains(view: View, rates: Rates, k: int, m: int) -> tuple[float, Chain, Chain]:
    """The cheapest chains from these primaries, with their cost.

    The dummy stands in for the last members until a choice of second ones looks good.
    """
    risk, dummy = view.risk, len(view.risk) - 1
    least, origin, destination = np.inf, (k, k, k), (m, m, m)
    for u in range(dummy):
        if not may_follow(risk, k, u):
            continue
        for v in range(dummy):
            if not may_follow(risk, m, v):
                continue
            open_origin = (k, u, u if risk[u] == SAFE else dummy)
            open_destination = (m, v, v if risk[v] == SAFE else dummy)
            if chains_cost(view, rates, open_origin, open_destination) >= least:
                continue
            for s in range(dummy):
                if not may_end(risk, u, s):
                    continue
                for t in range(dummy):
                    if may_end(risk, v, t):
                        cost = chains_cost(view, rates, (k, u, s), (m, v, t))
                        if cost < least:
                            least, origin, destination = cost, (k, u, s), (m, v, t)
    return least, origin, destination
