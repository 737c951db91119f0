"""A floor under the cost of every design that has the chosen sites and `count` from `first` on.

docs/models/queueing.md derives each step.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.queueing.market import FAINT, Market, add_faint_node
from hubtasks.models.queueing.problem import FULL_LOAD
from hubtasks.models.queueing.prospects import Prospects

_ROUNDING = 1e-12
_OUT_OF_REACH = 45.0
"""A site this much more remote than a chosen one wins a share far below the rounding allowance."""


class Scratch(NamedTuple):
    total: np.ndarray
    """[depth, node]: the appeal of the first `depth` chosen sites."""
    rate: np.ndarray
    average: np.ndarray
    tally: np.ndarray
    kept: np.ndarray
    terms: np.ndarray


def scratch_for(market: Market, p: int) -> Scratch:
    sites, n = market.appeal.shape
    rate, average = np.empty((2, n))
    kept, terms = np.empty((2, sites))
    return Scratch(np.zeros((p + 1, n)), rate, average, np.empty((2, p)), kept, terms)


@kernel(fast=True, inline=True)
def cost_floor(
    market: Market, prospects: Prospects, work: Scratch, chosen: np.ndarray, first: int, count: int
) -> float:
    """Infinite where a chosen site is sure to be overloaded."""
    loss = _chosen_loss(market, prospects, work, chosen, first, count)
    if loss == np.inf:
        return loss
    if market.reward:
        return -_profit_ceiling(market, prospects, work, chosen, first, count) * (1 + _ROUNDING)
    return loss * (1 - _ROUNDING)


@kernel(fast=True, inline=True)
def _chosen_loss(
    market: Market, prospects: Prospects, work: Scratch, chosen: np.ndarray, first: int, count: int
) -> float:
    """The least loss at the chosen sites: each node has the strongest rivals it could have."""
    appeal, value, rate, tally = market.appeal, market.value, work.rate, work.tally
    depth, n, faint_nodes = len(chosen), len(rate), 0
    for node in range(n):
        greatest = work.total[depth, node] + prospects.most_appeal[first, count, node]
        rate[node] = market.demand[node] / greatest if greatest >= FAINT else 0.0
        faint_nodes += greatest < FAINT
    for slot in range(depth):
        site, arrivals, worth = chosen[slot], 0.0, 0.0
        for node in range(n):
            arrivals += rate[node] * appeal[site, node]
            worth += rate[node] * appeal[site, node] * value[site, node]
        tally[0, slot], tally[1, slot] = arrivals, worth
    for node in range(n if faint_nodes else 0):
        if work.total[depth, node] + prospects.most_appeal[first, count, node] < FAINT:
            rival = prospects.nearest[first, node] if count else np.inf
            add_faint_node(market, node, chosen, rival, float(count), tally)
    loss = 0.0
    for slot in range(depth):
        load = tally[0, slot] / market.service_rate[chosen[slot]] * (1 - _ROUNDING)
        if load >= FULL_LOAD:
            return np.inf
        lost = market.balking * load**market.power
        work.kept[slot] = 1 - lost
        loss += tally[1, slot] * lost
    return loss


@kernel(fast=True, inline=True)
def _profit_ceiling(
    market: Market, prospects: Prospects, work: Scratch, chosen: np.ndarray, first: int, count: int
) -> float:
    """Each node's average value at the chosen sites, plus the best `count` newcomers' gains."""
    appeal, value, average, n = market.appeal, market.value, work.average, len(work.average)
    depth, ceiling = len(chosen), 0.0
    for node in range(n):
        average[node] = 0.0
    for slot in range(depth):
        site, kept = chosen[slot], work.kept[slot]
        for node in range(n):
            average[node] += kept * appeal[site, node] * value[site, node]
    for node in range(n):
        if work.total[depth, node] >= FAINT:
            average[node] /= work.total[depth, node]
        else:
            average[node] = _best_value_in_reach(market, node, chosen, first, count)
        ceiling += market.demand[node] * average[node]
    if count == 0:
        return ceiling
    least_appeal = prospects.least_appeal[first]
    for site in range(first, len(appeal)):
        gain = 0.0
        for node in range(n):
            total, own = work.total[depth, node], appeal[site, node]
            lead = value[site, node] - average[node]
            least = max(own + least_appeal[count - 1, node], least_appeal[count, node])
            newcomers = least if lead > 0 else prospects.most_appeal[first, count, node]
            term = market.demand[node] * lead * own / (total + newcomers)
            gain += term if total >= FAINT else 0.0
        work.terms[site] = gain
    return ceiling + _sum_of_greatest(work.terms[first:], count)


@kernel
def _best_value_in_reach(
    market: Market, node: int, chosen: np.ndarray, first: int, count: int
) -> float:
    remoteness, reach, best = market.remoteness, np.inf, 0.0
    for site in chosen:
        reach = min(reach, remoteness[site, node] + _OUT_OF_REACH)
    for site in chosen:
        if remoteness[site, node] <= reach:
            best = max(best, market.value[site, node])
    for site in range(first, len(remoteness) if count else first):
        if remoteness[site, node] <= reach:
            best = max(best, market.value[site, node])
    return best


@kernel(inline=True)
def _sum_of_greatest(terms: np.ndarray, count: int) -> float:
    total = 0.0
    for done in range(count):
        best = done
        for place in range(done + 1, len(terms)):
            best = place if terms[place] > terms[best] else best
        total += terms[best]
        terms[best] = terms[done]
    return total
