"""The queueing problem in the form that its methods work on, and its compiled score."""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.queueing.problem import FULL_LOAD, QueueingProblem

GREATEST_REMOTENESS = 600.0
"""Past this, exp(−remoteness) is held as 0."""
FAINT = 1e-100
"""A node whose sites together appeal less than this is worked out from their remoteness."""
_UNDERFLOW = 746.0


class Market(NamedTuple):
    """Tables are [site, node]. Sites are the candidates, those with most demand first."""

    remoteness: np.ndarray
    """decay·d, counted from the node's nearest candidate."""
    appeal: np.ndarray
    value: np.ndarray
    demand: np.ndarray
    service_rate: np.ndarray
    balking: float
    power: int
    reward: float
    """1 where the goal is profit and 0 where it is loss, so that cost = Σ V·(ℓ − reward)."""


def market_of(problem: QueueingProblem, sites: np.ndarray) -> Market:
    d = problem.network.distance.T[sites]
    remoteness = np.ascontiguousarray(problem.decay * (d - d.min(axis=0)))
    return Market(
        remoteness,
        np.exp(-remoteness) * (remoteness <= GREATEST_REMOTENESS),
        np.ascontiguousarray(problem.value.T[sites]),
        problem.demand.copy(),
        problem.service_rate[sites],
        1 - problem.alpha,
        problem.queue_limit + 2,
        float(problem.sense == "max"),
    )


@kernel(fast=True)
def score(
    market: Market, sites: np.ndarray, tally: np.ndarray, faint: float
) -> tuple[float, float]:
    """Overload and cost. `tally` receives each site's load and worth, in rows 0 and 1.

    Denominators are always added up afresh: taking a site's appeal off a sum would cancel.
    With `faint` at FAINT, shares below 1e-160 may be lost; at infinity none is, but it is slower.
    """
    appeal, n = market.appeal, len(market.demand)
    total, rate = np.zeros(n), np.empty(n)
    for site in sites:
        for node in range(n):
            total[node] += appeal[site, node]
    for node in range(n):
        rate[node] = market.demand[node] / total[node] if total[node] >= faint else 0.0
    for slot in range(len(sites)):
        site, arrivals, worth = sites[slot], 0.0, 0.0
        for node in range(n):
            arrivals += rate[node] * appeal[site, node]
            worth += rate[node] * appeal[site, node] * market.value[site, node]
        tally[0, slot], tally[1, slot] = arrivals, worth
    for node in range(n):
        if total[node] < faint:
            add_faint_node(market, node, sites, np.inf, 0.0, tally)
    overload = cost = 0.0
    for slot in range(len(sites)):
        tally[0, slot] = load = tally[0, slot] / market.service_rate[sites[slot]]
        if load >= FULL_LOAD:
            overload += load - FULL_LOAD + 1e-12
        cost += tally[1, slot] * (market.balking * min(load, 1.0) ** market.power - market.reward)
    return overload, cost


@kernel
def add_faint_node(
    market: Market, node: int, sites: np.ndarray, rival: float, rivals: float, tally: np.ndarray
) -> None:
    """Add one node's arrivals and worth, as if `rivals` more sites stood at remoteness `rival`."""
    remoteness, nearest = market.remoteness, rival
    for site in sites:
        nearest = min(nearest, remoteness[site, node])
    total = rivals * _appeal_at(rival - nearest)
    for site in sites:
        total += _appeal_at(remoteness[site, node] - nearest)
    for slot in range(len(sites)):
        arrivals = market.demand[node] * _appeal_at(remoteness[sites[slot], node] - nearest) / total
        tally[0, slot] += arrivals
        tally[1, slot] += arrivals * market.value[sites[slot], node]


@kernel(inline=True)
def _appeal_at(remoteness: float) -> float:
    return np.exp(-remoteness) if remoteness < _UNDERFLOW else 0.0
