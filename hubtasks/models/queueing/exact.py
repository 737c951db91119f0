"""Branch and bound for the queueing model: open the next site in order, or pass it over.

A branch has some *chosen* sites, and takes `count` more from the sites from `first` on. Costs are
losses, or negated profits. docs/models/queueing.md derives each bound.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.incumbent import Incumbent
from hubtasks.method import Outcome, Run
from hubtasks.models.queueing.market import TINY_WEIGHT, Market, add_remote_node, market_of, score
from hubtasks.models.queueing.problem import FULL_LOAD, QueueingProblem

MOST_TABLE_ENTRIES = 10_000_000
WORK_BETWEEN_CLOCK_CHECKS = 5_000_000
"""In pairs of a node and a site."""
_PROOF_SHARE, _GAPS = 0.65, (1.0, 0.6, 0.35, 0.2, 0.09, 0.025)
"""A proof of profit that is not done in this share of the time proves these gaps in turn."""
_ROUNDING = 1e-12
_OUT_OF_REACH = 45.0
"""A site with this much more disutility than a chosen one wins a share far below _ROUNDING."""
_TOO_LARGE = "The search's tables would not fit in memory, so no proof was tried."
_INFEASIBLE = (
    "Every choice of sites has a server whose load reaches 1, or a node with no road to a server: "
    "raise service_rate or p."
)


class DenominatorBounds(NamedTuple):
    """What any `count` of the sites from `first` on can add to a node's logit denominator."""

    most: np.ndarray
    """[first, count, node]"""
    least: np.ndarray
    nearest: np.ndarray
    """[first, node]: the least distance to those sites."""


class Workspace(NamedTuple):
    total: np.ndarray
    """[depth, node]: the logit weights of the first `depth` chosen sites, summed."""
    rate: np.ndarray
    average: np.ndarray
    served: np.ndarray
    """The least arrivals and the least worth at each chosen site, as two rows."""
    lost: np.ndarray
    """The least chance of losing a customer at each chosen site."""
    gains: np.ndarray


def solve(problem: QueueingProblem, run: Run) -> Outcome:
    """Prove the best sites, or bound them when the time is up."""
    (sites, market), p, best = market_of(problem), problem.p, Incumbent(problem)
    best.offer(problem.design_of(sites[:p]))
    required = int(problem.required.sum())
    if p in (required, len(sites)):
        return best.outcome(message="" if best.design else _INFEASIBLE)
    if market.weight.size * (p + 1) > MOST_TABLE_ENTRIES:
        bound = _arrivals_bound(market, p)
        best.offer(run.start_design(problem, share=1.0, islands=4, stall=20))
        return best.outcome(bound, _TOO_LARGE)

    best.offer(run.start_design(problem))
    search, bound = _TreeSearch(problem, sites, market, best), _arrivals_bound(market, p)
    if not search.finish(run.clock.part(_PROOF_SHARE) if market.reward else run.clock):
        for gap in _GAPS if market.reward and best.design else ():
            level = best.cost * (1 + gap)
            if level > bound and search.copy().finish(run.clock, level):
                bound = level
        if not search.finish(run.clock):
            return best.outcome(max(bound, search.bounds[required]))
    return best.outcome(message="" if best.design else _INFEASIBLE)


class _TreeSearch:
    """A depth-first search that can be stopped, copied and resumed. `_explore` does the work."""

    def __init__(
        self, problem: QueueingProblem, sites: np.ndarray, market: Market, best: Incumbent
    ) -> None:
        self.problem, self.sites, self.market, self.best = problem, sites, market, best
        self.depth = self.required = int(problem.required.sum())
        self.rivals, self.work = (
            _denominator_bounds(market, problem.p),
            _workspace(market, problem.p),
        )
        self.work.total[self.required] = market.weight[: self.required].sum(axis=0)
        # A profit is bounded by a sum of both signs, none of whose terms is larger than this.
        greatest_profit = market.reward * float(market.demand @ market.value.max(axis=0))
        self.allowance = _ROUNDING * greatest_profit
        self.path = np.arange(problem.p + 1, dtype=np.int32)
        self.bounds = np.full(problem.p + 1, -greatest_profit - self.allowance)

    def copy(self) -> "_TreeSearch":
        twin = copy.copy(self)
        twin.path, twin.bounds, twin.work = copy.deepcopy((self.path, self.bounds, self.work))
        return twin

    def finish(self, clock: Clock, level: float = math.inf) -> bool:
        """Search what is left for designs below the level and the cutoff. False if time ran out."""
        p, steps = self.problem.p, 1 + WORK_BETWEEN_CLOCK_CHECKS // self.market.weight.size
        while self.depth >= self.required and not clock.expired:
            state = self.work, self.path, self.bounds, self.depth, self.required
            cutoff = min(level, self.best.cutoff)
            self.depth = _explore(self.market, self.rivals, *state, cutoff, self.allowance, steps)
            if self.depth == p:
                self.best.offer(self.problem.design_of(self.sites[self.path[:p]]))
                self.depth -= 1
                self.path[self.depth] += 1
        return self.depth < self.required


def _arrivals_bound(market: Market, p: int, intervals: int = 64) -> float:
    """A bound on every design that ignores distance: each site has the customers that suit it best.

    A Lagrangian multiplier prices the one link between the sites, that their arrivals add up to
    the demand. A site's arrivals are cut into intervals, each bounded by its better end.
    """
    total, sign = market.demand.sum(), 1 - 2 * market.reward
    arrivals = np.minimum(market.service_rate, total)[:, None] * np.linspace(0, 1, intervals + 1)
    fewest, most = arrivals[:, :-1] * (1 - 1e-9), arrivals[:, 1:] * (1 + 1e-9)
    cost = market.balking * (fewest / market.service_rate[:, None]) ** market.power - market.reward
    for site, value in enumerate(market.value):
        order = np.argsort(sign * value)
        demand = np.append(0, market.demand[order])
        worth = (demand * np.append(0, value[order])).cumsum()
        cost[site] *= np.interp((most if market.reward else fewest)[site], demand.cumsum(), worth)
    cost -= 1e-9 * abs(cost)
    typical = np.median(abs(cost[:, -1])) / (np.median(most[:, -1]) or 1.0)
    bound = -math.inf
    for multiplier in sign * typical * np.append(0, np.geomspace(1e-4, 10, 60)):
        least = np.sort((cost - multiplier * (fewest if market.reward else most)).min(axis=1))[:p]
        allowance = _ROUNDING * (p * abs(multiplier) * total + abs(least).sum())
        bound = max(bound, multiplier * total + least.sum() - allowance)
    return float(bound)


def _denominator_bounds(market: Market, p: int) -> DenominatorBounds:
    sites, n = market.weight.shape
    most, least = np.zeros((2, sites + 1, p + 1, n))
    least[sites, 1:] = np.inf
    nearest = np.full((sites + 1, n), np.inf)
    for first in reversed(range(sites)):
        weight, rest = market.weight[first], first + 1
        most[first, 1:] = np.maximum(most[rest, 1:], weight + most[rest, :-1])
        least[first, 1:] = np.minimum(least[rest, 1:], weight + least[rest, :-1])
        nearest[first] = np.minimum(nearest[rest], market.distance[first])
    return DenominatorBounds(most, least, nearest)


def _workspace(market: Market, p: int) -> Workspace:
    sites, n = market.weight.shape
    rate, average = np.empty((2, n))
    served, lost = np.empty((2, p)), np.empty(p)
    return Workspace(np.zeros((p + 1, n)), rate, average, served, lost, np.empty(sites))


@kernel(fast=True)
def _explore(
    market: Market,
    rivals: DenominatorBounds,
    work: Workspace,
    path: np.ndarray,
    bounds: np.ndarray,
    depth: int,
    required: int,
    cutoff: float,
    allowance: float,
    steps: int,
) -> int:
    """Search depth first for some steps, and return the new depth.

    That is p where `path[:p]` costs less than the cutoff, and below `required` at the end.
    `path[:depth]` are the chosen sites, and `path[depth]` is the first undecided one.
    `bounds[level]` holds for all that is left at that level. `allowance` is for rounding.
    """
    p, sites = len(path) - 1, len(market.weight)
    for _ in range(steps):
        chosen, first, count = path[:depth], path[depth], p - depth
        bound = np.inf
        if first + count <= sites:
            bound = _chosen_loss(market, rivals, work, chosen, first, count)
        if bound < np.inf and market.reward:
            bound = -_chosen_profit(market, work, chosen, first, count) - allowance
            if count > 1:
                bound -= _greatest_gains(market, rivals, work, depth, first, count)
        if count == 1 and bound < (np.inf if market.reward else cutoff):
            path[depth] = _next_last_site(market, work, chosen, first, cutoff + allowance)
            if path[depth] < sites:
                overload, cost = score(market, path[:p], work.served, np.inf)
                if overload == 0 and cost < cutoff:
                    return p
        elif count > 1 and bound < cutoff:
            bounds[depth] = max(bound, bounds[depth])
            for node in range(len(market.demand)):
                work.total[depth + 1, node] = work.total[depth, node] + market.weight[first, node]
            depth += 1
            path[depth], bounds[depth] = first + 1, bounds[depth - 1]
            continue
        else:
            path[depth] = sites
        if path[depth] == sites:
            depth -= 1
            if depth < required:
                break
        path[depth] += 1
    return depth


@kernel(fast=True, inline=True)
def _chosen_loss(
    market: Market,
    rivals: DenominatorBounds,
    work: Workspace,
    chosen: np.ndarray,
    first: int,
    count: int,
) -> float:
    """The least loss at the chosen sites: each node has the strongest rivals it could have.

    It is infinite where a chosen site is sure to be overloaded, or a node to have no server.
    """
    weight, value, rate, served = market.weight, market.value, work.rate, work.served
    depth, n, remote_nodes = len(chosen), len(rate), 0
    for node in range(n):
        greatest = work.total[depth, node] + rivals.most[first, count, node]
        rate[node] = market.demand[node] / greatest if greatest >= TINY_WEIGHT else 0.0
        remote_nodes += greatest < TINY_WEIGHT
    for slot in range(depth):
        site, arrivals, worth = chosen[slot], 0.0, 0.0
        for node in range(n):
            arrivals += rate[node] * weight[site, node]
            worth += rate[node] * weight[site, node] * value[site, node]
        served[0, slot], served[1, slot] = arrivals, worth
    for node in range(n if remote_nodes else 0):
        if work.total[depth, node] + rivals.most[first, count, node] < TINY_WEIGHT:
            rival = rivals.nearest[first, node]
            if not add_remote_node(market, node, chosen, rival, float(count), served):
                return np.inf
    loss = 0.0
    for slot in range(depth):
        load = served[0, slot] / market.service_rate[chosen[slot]] * (1 - _ROUNDING)
        if load >= FULL_LOAD:
            return np.inf
        work.lost[slot] = market.balking * load**market.power
        loss += served[1, slot] * work.lost[slot]
    return loss * (1 - _ROUNDING)


@kernel(fast=True, inline=True)
def _chosen_profit(
    market: Market, work: Workspace, chosen: np.ndarray, first: int, count: int
) -> float:
    """The most profit if the chosen sites had every customer. Fills in each node's average."""
    weight, value, average, n = market.weight, market.value, work.average, len(work.average)
    depth, profit = len(chosen), 0.0
    for node in range(n):
        average[node] = 0.0
    for slot in range(depth):
        site, kept = chosen[slot], 1 - work.lost[slot]
        for node in range(n):
            average[node] += kept * weight[site, node] * value[site, node]
    remote_nodes = 0
    for node in range(n):
        average[node] /= max(work.total[depth, node], TINY_WEIGHT)
        remote_nodes += work.total[depth, node] < TINY_WEIGHT
    for node in range(n if remote_nodes and count > 1 else 0):
        if work.total[depth, node] < TINY_WEIGHT:
            average[node] = _best_value_in_reach(market, node, chosen, first)
    for node in range(n):
        profit += market.demand[node] * average[node]
    return profit


@kernel(fast=True, inline=True)
def _greatest_gains(
    market: Market, rivals: DenominatorBounds, work: Workspace, depth: int, first: int, count: int
) -> float:
    """The most that `count` undecided sites can add to the chosen sites' profit."""
    weight, value, least, gains = market.weight, market.value, rivals.least[first], work.gains
    for site in range(first, len(weight)):
        gain = 0.0
        for node in range(len(work.average)):
            total, own = work.total[depth, node], weight[site, node]
            lead = value[site, node] - work.average[node]
            weakest = max(own + least[count - 1, node], least[count, node])
            newcomers = weakest if lead > 0 else rivals.most[first, count, node]
            term = market.demand[node] * lead * own / (total + newcomers)
            gain += term if total >= TINY_WEIGHT else 0.0
        gains[site] = gain
    greatest = 0.0
    for done in range(first, first + count):
        best = done
        for site in range(done + 1, len(gains)):
            best = site if gains[site] > gains[best] else best
        greatest += gains[best]
        gains[best] = gains[done]
    return greatest


@kernel
def _best_value_in_reach(market: Market, node: int, chosen: np.ndarray, first: int) -> float:
    distance, nearest, best = market.distance, np.inf, 0.0
    for site in chosen:
        nearest = min(nearest, distance[site, node])
    for place in range(first - len(chosen), len(distance)):
        site = chosen[first - 1 - place] if place < first else place
        if not market.decay * (distance[site, node] - nearest) > _OUT_OF_REACH:
            best = max(best, market.value[site, node])
    return best


@kernel(fast=True, inline=True)
def _next_last_site(
    market: Market, work: Workspace, chosen: np.ndarray, first: int, cutoff: float
) -> int:
    """The first site from `first` on that may bring the chosen ones below the cutoff.

    The last site fixes every denominator. So its own cost is exact, and the chosen sites' bounds
    give way to their exact costs one at a time, until the cutoff is reached.
    """
    weight, value, rate, earned = market.weight, market.value, work.rate, work.average
    depth, n, reward = len(chosen), len(rate), market.reward
    remote_nodes, least_loss, slot = 0, 0.0, 0
    for node in range(n):
        remote_nodes += work.total[depth, node] < TINY_WEIGHT
        earned[node] = earned[node] * max(work.total[depth, node], TINY_WEIGHT) if reward else 0.0
    for other in range(0 if reward else depth):
        least_loss += work.served[1, other] * work.lost[other]
    for last in range(first, len(weight)):
        remote = False
        for node in range(n if remote_nodes else 0):
            remote |= work.total[depth, node] + weight[last, node] < TINY_WEIGHT
        if remote:
            return last
        arrivals = worth = profit = 0.0
        for node in range(n):
            rate[node] = share = market.demand[node] / (
                work.total[depth, node] + weight[last, node]
            )
            arrivals += share * weight[last, node]
            worth += share * weight[last, node] * value[last, node]
            profit += share * earned[node]
        bound = least_loss - profit - reward * worth + _loss(market, last, arrivals, worth)
        for turn in range(depth):
            if bound >= cutoff:
                break
            # Begin with the chosen site that ruled out the last one: it is likely to do so again.
            slot = slot if turn == 0 else slot + 1 if slot + 1 < depth else 0
            site, arrivals, worth = chosen[slot], 0.0, 0.0
            for node in range(n):
                arrivals += rate[node] * weight[site, node]
                worth += rate[node] * weight[site, node] * value[site, node]
            counted = work.lost[slot] * (worth if reward else work.served[1, slot])
            bound += _loss(market, site, arrivals, worth) - counted
        if bound < cutoff:
            return last
    return len(weight)


@kernel(inline=True)
def _loss(market: Market, site: int, arrivals: float, worth: float) -> float:
    """A site's loss, rounded down. It is infinite where the site is overloaded."""
    load = arrivals / market.service_rate[site] * (1 - _ROUNDING)
    return worth * market.balking * load**market.power if load < FULL_LOAD else np.inf
