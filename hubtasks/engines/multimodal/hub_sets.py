"""A p-median that costs no more than the model: its Lagrangian bound, and its cheap hub sets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.multimodal.steps import step

_WORK_BETWEEN_CLOCK_READINGS = 30_000_000
_LARGEST_BATCH = 1 << 15


class Median(NamedTuple):
    """A design costs at least `base` + Σ opening[hub] + Σ regret[h(i), i].

    A hub here is a row: a site, and perhaps the central hub above it.
    """

    sites: np.ndarray
    parents: np.ndarray
    """The site of each row's central hub, or -1 where that is left open."""
    opening: np.ndarray
    required: np.ndarray
    regret: np.ndarray
    base: float
    multipliers: np.ndarray
    worth: np.ndarray
    """What opening each row adds to the Lagrangian bound."""
    bound: float

    def best_rows(self, p: int) -> np.ndarray:
        """The rows that the Lagrangian relaxation opens."""
        return np.lexsort((self.worth, ~self.required))[:p]


def bounded_median(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    costs: np.ndarray,
    p: int,
    steps: int,
) -> Median:
    """The p-median with these finite costs by row and node, bounded by subgradient ascent.

    `rows` are the Median's first four fields.
    """
    least = costs.min(axis=0)
    base = float(least.sum() - 1e-15 * len(least) * np.abs(least).sum())
    regret, multipliers, worth = costs - least, np.zeros(len(least)), np.empty(len(costs))
    # A node's step follows the regret of its nearer rows, which no prohibitive entry can sway.
    # It never pays more than at a row that is sure to be open.
    scale = np.partition(regret, len(costs) // p // 2, axis=0)[len(costs) // p // 2]
    scale = np.minimum(scale, regret[rows[3]].min(axis=0, initial=np.inf))
    scale += 0.1 * scale.mean() or 1.0
    scratch = np.empty((3, len(least))), np.empty(len(costs)), np.empty(p, np.int64)
    bound = _subgradient_ascent(regret, *rows[2:], scale, steps, multipliers, worth, *scratch)
    return Median(*rows, regret, base, multipliers, worth, base + bound)


@kernel(fast=True)
def _subgradient_ascent(
    regret: np.ndarray,
    opening: np.ndarray,
    required: np.ndarray,
    scale: np.ndarray,
    steps: int,
    best_multipliers: np.ndarray,
    best_worth: np.ndarray,
    by_node: np.ndarray,
    worth: np.ndarray,
    hubs: np.ndarray,
) -> float:
    (rows, n), best, target, pace = regret.shape, -np.inf, np.inf, 1.0
    multipliers, unserved, nearest = by_node[0], by_node[1], by_node[2]
    for node in range(n):
        multipliers[node] = scale[node]
    for _ in range(steps):
        total = 0.0
        for node in range(n):
            total += multipliers[node]
            unserved[node], nearest[node] = 1.0, np.inf
        for row in range(rows):
            saved = 0.0
            for node in range(n):
                saved += max(0.0, multipliers[node] - regret[row, node])
            worth[row] = opening[row] - saved
        _choose_least(worth, required, hubs)
        bound, cost, norm = total - _rounding(total, len(hubs)), 0.0, 0.0
        for hub in hubs:
            bound += worth[hub]
            cost += opening[hub]
            for node in range(n):
                unserved[node] -= regret[hub, node] < multipliers[node]
                nearest[node] = min(nearest[node], regret[hub, node])
        if bound > best:
            best = bound
            for node in range(n):
                best_multipliers[node] = multipliers[node]
            for row in range(rows):
                best_worth[row] = worth[row]
        else:
            pace *= 1 - 5 / (steps + 5)
        for node in range(n):
            cost += nearest[node]
            norm += scale[node] * unserved[node] ** 2
        target = min(target, cost, 2 * (abs(best) + total))
        if norm == 0 or bound >= target:
            break
        for node in range(n):
            change = pace * (target - bound) / norm * scale[node] * unserved[node]
            multipliers[node] = max(0.0, multipliers[node] + change)
    return best


@step
def _choose_least(worth: np.ndarray, required: np.ndarray, chosen: np.ndarray) -> None:
    """Fill `chosen` with the required rows and then those of least worth, by insertion."""
    count = 0
    for row in range(len(worth)):
        place = count
        while place > 0 and not required[chosen[place - 1]]:
            if not required[row] and worth[row] >= worth[chosen[place - 1]]:
                break
            if place < len(chosen):
                chosen[place] = chosen[place - 1]
            place -= 1
        if place < len(chosen):
            chosen[place] = row
        count = min(count + 1, len(chosen))


@step
def _rounding(total: float, terms: int) -> float:
    """More than rounding can add to a difference of this many sums of this size."""
    return 1e-12 * total * (terms + 1)


class _Walk(NamedTuple):
    """A depth-first walk over the sets, which can stop and go on."""

    costs: np.ndarray
    opening: np.ndarray
    required: int
    """How many of the first rows every set holds."""
    multipliers: np.ndarray
    """Two choices of them: one suits few hubs chosen, and the other many."""
    chosen: np.ndarray
    nearest: np.ndarray
    opened: np.ndarray
    scratch: np.ndarray


def sets_between(
    median: Median, p: int, low: float, high: float, clock: Clock
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of the sets of p rows with low ≤ cost < high, and those costs, least first.

    The clock may end the listing early. Batches start small, so that good designs are found soon.
    """
    order = median.best_rows(len(median.sites))
    costs, n = median.regret[order], len(median.multipliers)
    multipliers = np.array([median.multipliers, costs.max(axis=0)])
    progress = (np.full(p, -1), np.full((p + 1, n), np.inf), np.zeros(p + 1), np.zeros(p))
    walk = _Walk(costs, median.opening[order], int(median.required.sum()), multipliers, *progress)
    depth, size, limits = 0, 64, (low - median.base, high - median.base)
    while depth >= 0 and not clock.expired:
        sets, bounds = np.empty((size, p), np.int64), np.empty(size)
        depth, count = _advance(walk, depth, *limits, sets, bounds)
        size = min(8 * size, _LARGEST_BATCH)
        ranked = bounds[:count].argsort(kind="stable")
        yield order[sets[ranked]], median.base + bounds[ranked]


@kernel(fast=True)
def _advance(
    walk: _Walk, depth: int, low: float, cutoff: float, sets: np.ndarray, bounds: np.ndarray
) -> tuple[int, int]:
    (sites, n), p, work, count = walk.costs.shape, len(walk.chosen), 0, 0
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
            if low <= total < cutoff:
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
    """Whether the first `count` rows fail even with the later ones that would each save most."""
    (sites, n), nearest = walk.costs.shape, walk.nearest[count]
    least = walk.scratch[count:]
    for multiplier in walk.multipliers:
        total = 0.0
        for node in range(n):
            total += min(nearest[node], multiplier[node])
        for place in range(len(least)):
            least[place] = np.inf
        for site in range(walk.chosen[count - 1] + 1, sites):
            worth = walk.opening[site]
            for node in range(n):
                worth -= max(0.0, min(nearest[node], multiplier[node]) - walk.costs[site, node])
            for place in range(len(least)):
                least[place], worth = min(least[place], worth), max(least[place], worth)
        bound = walk.opened[count] + total - _rounding(total, len(least))
        for worth in least:
            bound += worth
        if bound >= cutoff:
            return True
    return False
