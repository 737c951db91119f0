"""The waiting runs of one model and method, and how long they have been seen to take."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from flows.plan.costly import CostlyDefaults
from flows.plan.work import MethodWork, Work
from store.cells import GroupWriter

SHUFFLED_TOGETHER = 256
GROWTH_WITH_N = 3
"""Times at one size stand in for a larger one as if they grew with this power of n."""
MEMORY_RUNS = 500
APART = ("threads", "ga.placement")
"""Runs that differ in these cannot share a batch."""


@dataclass(eq=False)
class Family:
    """The runs on one network at one size, which should take about equally long."""

    n: int
    waiting: deque[np.ndarray]
    count: int
    mean: float | None = None
    """Seconds a run: seen, or else guessed from the lane's other families."""
    seen: int = 0

    def take(self, count: int) -> np.ndarray:
        first = self.waiting.popleft()
        if len(first) > count:
            self.waiting.appendleft(first[count:])
        self.count -= len(first[:count])
        return first[:count]

    def put_back(self, runs: np.ndarray) -> None:
        self.waiting.appendleft(runs)
        self.count += len(runs)


class Lane:
    """With no `part`, the lane's runs work out the model's costly defaults."""

    def __init__(
        self,
        work: Work,
        group: GroupWriter,
        costly: CostlyDefaults,
        part: MethodWork | None,
        runs: np.ndarray,
    ) -> None:
        self.work, self.group, self.costly, self.part = work, group, costly, part
        grid = work.grid
        self.method = part.method if part else None
        self.settings = grid.fixed_for(self.method or work.methods[0].method)
        unread = ["method", *grid.ignored_by(part.method)] if part else []
        self.axes = [axis for axis in grid.axes if axis not in unread] if part else costly.axes
        first = self.settings | work.labels(runs[:1], self.axes)[0]
        self.spreads = first.get("ga.placement") == "workers" and part is not None
        self.islands = max(grid.axes.get("ga.islands") or [first.get("ga.islands", 1)])
        families = (self._family(some) for some in split(work, runs, ("network", "n")))
        self.families = sorted(families, key=lambda family: family.n)

    @property
    def ready(self) -> bool:
        return self.part is None or self.costly.ready

    def observe(self, family: Family, seconds: list[float]) -> None:
        # The very first time may include set-up, so it only counts until there is another.
        weight = min(max(0, family.seen - 1), MEMORY_RUNS)
        family.mean = ((family.mean or 0) * weight + sum(seconds)) / (weight + len(seconds))
        family.seen += len(seconds)
        for other in self.families:
            if not other.seen and (other.mean is None or other.n >= family.n):
                other.mean = family.mean * max(1, other.n / family.n) ** GROWTH_WITH_N

    def _family(self, runs: np.ndarray) -> Family:
        """In the store's order, but shuffled nearby, so that early times speak for later runs."""
        runs = self.group.in_write_order(runs)
        window = np.arange(len(runs)) // SHUFFLED_TOGETHER
        runs = runs[np.argsort(window + np.random.default_rng(1).random(len(runs)))]
        return Family(self.work.labels(runs[:1], ["n"])[0]["n"], deque([runs]), len(runs))


def lanes_of(work: Work, group: GroupWriter) -> list[Lane]:
    costly = CostlyDefaults(work, group)
    lanes = [Lane(work, group, costly, None, costly.to_find)] if len(costly.to_find) else []
    for part in work.methods:
        lanes += [Lane(work, group, costly, part, runs) for runs in split(work, part.runs, APART)]
    return lanes


def split(work: Work, runs: np.ndarray, axes: tuple[str, ...]) -> list[np.ndarray]:
    """The runs, in groups that agree on those of the axes that the grid has."""
    present = [axis for axis in axes if axis in work.grid.axes]
    if not present or not len(runs):
        return [runs] if len(runs) else []
    keys = np.asarray(sum(work.indices(runs, axis) * work.strides[axis] for axis in present))
    order = np.argsort(keys, kind="stable")
    return np.split(runs[order], np.flatnonzero(np.diff(keys[order])) + 1)
