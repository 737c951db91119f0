"""Branch and bound for the queueing model. See docs/models/queueing.md."""

import math

import numpy as np

from hubtasks.method import Outcome, Run
from hubtasks.models.queueing.bound import scratch_for
from hubtasks.models.queueing.market import Market, market_of, score
from hubtasks.models.queueing.problem import QueueingProblem
from hubtasks.models.queueing.prospects import MOST_ENTRIES, prospects_of, table_entries
from hubtasks.models.queueing.tree import PRUNING_GAP, explore

_PAIRS_A_SLICE = 5_000_000
"""Pairs of node and site to look at between two looks at the clock."""
_TOO_LARGE = "The search's tables would not fit in memory, so this design is the GA's."
_OVERLOADED = "Every choice of sites has a server whose load reaches 1: raise service_rate or p."


def solve(problem: QueueingProblem, run: Run) -> Outcome:
    sites, p = problem.busiest_candidates(), problem.p
    market, sign = market_of(problem, sites), 1 if problem.sense == "min" else -1
    greatest_worth = float(market.demand @ market.value.max(axis=0))
    first_floor = -market.reward * greatest_worth
    if table_entries(market, p) > MOST_ENTRIES and p < len(sites):
        start = run.start_design(problem, share=1.0, islands=4, stall=20)
        return Outcome(start, sign * first_floor, message=_TOO_LARGE if start else "")

    best, best_cost = _first_design(problem, run, market, sites)
    depth, floors = -1, np.full(p + 1, first_floor)
    if p < len(sites):
        prospects, work = prospects_of(market, p), scratch_for(market, p)
        path, depth = np.zeros(p + 1, dtype=np.int32), 0
        allowance = 1e-12 * market.reward * greatest_worth
        steps = 1 + _PAIRS_A_SLICE // market.appeal.size
        while depth >= 0 and not run.clock.expired:
            depth, best_cost = explore(
                market, prospects, work, path, floors, depth, best, best_cost, allowance, steps
            )

    floor = floors[: depth + 1].min(initial=math.inf)
    if best_cost == math.inf:
        return Outcome(None, sign * floor, depth < 0, _OVERLOADED if depth < 0 else "")
    design = problem.design_of(sites[best])
    cost = sign * problem.evaluate(design).objective
    return Outcome(design, sign * min(floor, cost - PRUNING_GAP * abs(cost)))


def _first_design(
    problem: QueueingProblem, run: Run, market: Market, sites: np.ndarray
) -> tuple[np.ndarray, float]:
    """The GA's sites, or else the busiest; and their cost, which is infinite if they overload."""
    chosen = np.arange(problem.p, dtype=np.int32)
    if start := run.start_design(problem):
        chosen[:] = np.flatnonzero(np.isin(sites, start["hubs"]))
    overload, cost = score(market, chosen, np.empty((2, problem.p)), math.inf)
    return chosen, math.inf if overload else cost
