"""Every set of p hubs that the linear bound cannot rule out, a batch at a time."""

from typing import NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.linear_bound import lagrangian_bound, linear_costs, rounding

_WORK_BETWEEN_CLOCK_READINGS = 30_000_000
_LARGEST_BATCH = 1 << 18


class _Walk(NamedTuple):
    """A depth-first walk over the sets, which can stop and go on."""

    costs: np.ndarray
    opening: np.ndarray
    ceilings: np.ndarray
    """Two choices of Lagrange multipliers: one suits few hubs chosen, and the other many."""
    chosen: np.ndarray
    nearest: np.ndarray
    opened: np.ndarray
    scratch: np.ndarray


class HubSets:
    """Every design costs at least `base` + Σ opening[hub] + Σ regret[h(i), i]."""

    def __init__(self, instance: Instance, clock: Clock) -> None:
        n, p = len(instance.flow), instance.p
        sites = np.flatnonzero(
            instance.candidates if instance.central < p else instance.central_candidates
        )
        costs = linear_costs(instance, sites, clock.part(0.7))
        least = costs.min(axis=0)
        self.base = float(least.sum())
        self.regret = np.full((n, n), np.inf)
        self.regret[sites] = costs - np.where(np.isfinite(least), least, 0)
        self.bound, self._depth, self._batch = self.base, -1, 64
        if self.base == np.inf:
            return
        costs, opening = self.regret[sites], instance.opening[sites]
        bound, multipliers = lagrangian_bound(costs, opening, p, clock)
        order = np.argsort(opening - (multipliers - costs).clip(0).sum(axis=1), kind="stable")
        self.bound, self._depth, self._sites = self.base + bound, 0, sites[order]
        ceilings = np.array([multipliers, np.where(np.isfinite(costs), costs, 0).max(axis=0)])
        nearest = np.full((p + 1, n), np.inf)
        state = (np.full(p, -1), nearest, np.zeros(p + 1), np.zeros(p))
        self._walk = _Walk(costs[order], opening[order], ceilings, *state)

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
        if site + left >= sites:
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
        elif left == 1 or not _hopeless(walk, depth + 1, cutoff):
            depth += 1
            walk.chosen[depth] = site
    return depth, count


@kernel(fast=True, inline=True)
def _hopeless(walk: _Walk, count: int, cutoff: float) -> bool:
    """Whether the first `count` hubs fail even with the later sites that would each save most."""
    (sites, n), nearest = walk.costs.shape, walk.nearest[count]
    least = walk.scratch[count:]
    for ceiling in walk.ceilings:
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
