"""Compiled local search: swap an open site for a closed one.

With one site taken out, each newcomer is priced in O(n): its own load and worth exactly, and what
it takes from the others at their marginal cost. Only the most promising are scored in full.
"""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.queueing.market import FAINT, Market, score

_EFFORT = 4_000_000
"""Pairs of node and site that one descent may look at, so that it cannot outlast the clock."""
_MOST_PRICED = 64
_MOST_SCORED = 2
_NOISE = 1e-12


@kernel
def descend(
    market: Market, soft_appeal: np.ndarray, order: np.ndarray, p: int, seed: int
) -> tuple[float, float]:
    """`order` holds every site, the p open ones first. Returns their overload and cost."""
    np.random.seed(seed)
    sites, closed, n = order[:p], order[p:], len(market.demand)
    tally, trial_tally = np.empty((2, p)), np.empty((2, p))
    prices = np.empty(min(len(closed), _MOST_PRICED))
    overload, cost = score(market, sites, tally, FAINT)
    slot, idle, effort = np.random.randint(p), 0, 0
    while idle < p and len(closed) and effort < _EFFORT:
        slot, idle, effort = (slot + 1) % p, idle + 1, effort + n * (len(prices) + 3 * p)
        for place in range(len(prices) if len(prices) < len(closed) else 0):
            drawn = place + np.random.randint(len(closed) - place)
            closed[place], closed[drawn] = closed[drawn], closed[place]
        _price_newcomers(market, soft_appeal, sites, slot, tally, overload > 0, closed, prices)
        for _ in range(min(_MOST_SCORED, len(prices))):
            best = 0
            for place in range(len(prices)):
                best = place if prices[place] < prices[best] else best
            prices[best] = np.inf
            sites[slot], closed[best] = closed[best], sites[slot]
            new_overload, new_cost = score(market, sites, trial_tally, FAINT)
            cheaper = new_overload == 0 and new_cost < cost - _NOISE * abs(cost)
            if cheaper or new_overload < overload * (1 - _NOISE):
                overload, cost, idle = new_overload, new_cost, 0
                tally, trial_tally = trial_tally, tally
                break
            sites[slot], closed[best] = closed[best], sites[slot]
    return overload, cost


@kernel(fast=True)
def _price_newcomers(
    market: Market,
    appeal: np.ndarray,
    sites: np.ndarray,
    leaving: int,
    tally: np.ndarray,
    overloaded: bool,
    newcomers: np.ndarray,
    prices: np.ndarray,
) -> None:
    """Estimate the cost, or while there is any the overload, up to a constant."""
    demand, value, n = market.demand, market.value, len(market.demand)
    total, marginal = np.zeros(n), np.zeros(n)
    for slot in range(len(sites)):
        if slot == leaving:
            continue
        site, load = sites[slot], min(tally[0, slot], 1.0)
        slope = market.balking * load ** (market.power - 1)
        on_worth = 0.0 if overloaded else slope * load - market.reward
        on_load = load**8 if overloaded else market.power * slope * tally[1, slot]
        on_arrivals = on_load / market.service_rate[site]
        for node in range(n):
            total[node] += appeal[site, node]
            marginal[node] += appeal[site, node] * (on_worth * value[site, node] + on_arrivals)
    for place in range(len(prices)):
        site, others, arrivals, worth = newcomers[place], 0.0, 0.0, 0.0
        for node in range(n):
            rate = demand[node] / (total[node] + appeal[site, node])
            others += rate * marginal[node]
            arrivals += rate * appeal[site, node]
            worth += rate * appeal[site, node] * value[site, node]
        load = arrivals / market.service_rate[site]
        if overloaded:
            prices[place] = others + (load**9 / 9 if load < 1 else load - 8 / 9)
        elif load < 1:
            prices[place] = others + worth * (market.balking * load**market.power - market.reward)
        else:
            prices[place] = np.inf
