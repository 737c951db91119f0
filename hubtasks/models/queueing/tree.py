"""Compiled depth-first search over the sites in order: open the next one, or pass it over."""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.queueing.bound import Scratch, cost_floor
from hubtasks.models.queueing.market import Market, score
from hubtasks.models.queueing.prospects import Prospects

PRUNING_GAP = 1e-9


@kernel
def explore(
    market: Market,
    prospects: Prospects,
    work: Scratch,
    path: np.ndarray,
    floors: np.ndarray,
    depth: int,
    best: np.ndarray,
    best_cost: float,
    allowance: float,
    steps: int,
) -> tuple[int, float]:
    """Go on for some steps; return the new depth, which is -1 at the end, and the best cost.

    `path[:depth]` are the chosen sites, and `path[depth]` the first undecided. `floors[level]`
    holds for all that is left to search at that level. `allowance` is the floors' rounding error.
    """
    p, sites = len(best), len(market.appeal)
    for _ in range(steps):
        first, count = path[depth], p - depth
        floor = np.inf
        if first + count <= sites:
            floor = cost_floor(market, prospects, work, path[:depth], first, count) - allowance
        promising = floor < np.inf and floor + PRUNING_GAP * abs(floor) < best_cost
        if promising and count:
            floors[depth] = max(floor, floors[depth])
            for node in range(len(market.demand)):
                work.total[depth + 1, node] = work.total[depth, node] + market.appeal[first, node]
            depth += 1
            path[depth], floors[depth] = first + 1, floors[depth - 1]
            continue
        if promising:
            overload, cost = score(market, path[:p], work.tally, np.inf)
            if overload == 0 and cost < best_cost:
                best_cost = cost
                for slot in range(p):
                    best[slot] = path[slot]
        depth -= 1
        if depth < 0:
            break
        path[depth] += 1
    return depth, best_cost
