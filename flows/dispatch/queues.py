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
class SizeClass:
    """The runs on one network at one size, which should take about equally long."""

    n: int
    waiting: deque[np.ndarray]
    count: int
    mean: float | None = None
    """Seconds a run: seen, or else guessed from the queue's other size classes."""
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


class RunQueue:
    """The waiting runs of one method. With no `part`, they work out the model's costly defaults."""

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
        plugins = {"model": grid.record, "method": grid.record.methods.get(self.method or "")}
        self.source_hashes = {
            f"{kind}_source": x.source_hashes[0]
            for kind, x in plugins.items()
            if x and x.source_hashes
        }
        unread = ["method", *grid.ignored_by(part.method)] if part else []
        self.axes = [axis for axis in grid.axes if axis not in unread] if part else costly.axes
        first = self.settings | work.labels(runs[:1], self.axes)[0]
        self.spreads = first.get("ga.placement") == "workers" and part is not None
        self.islands = max(grid.axes.get("ga.islands") or [first.get("ga.islands", 1)])
        size_classes = (self._size_class(some) for some in split(work, runs, ("network", "n")))
        self.size_classes = sorted(size_classes, key=lambda size_class: size_class.n)

    @property
    def ready(self) -> bool:
        return self.part is None or self.costly.ready

    def observe(self, size_class: SizeClass, seconds: list[float]) -> None:
        # The very first time may include set-up, so it only counts until there is another.
        weight = min(max(0, size_class.seen - 1), MEMORY_RUNS)
        size_class.mean = ((size_class.mean or 0) * weight + sum(seconds)) / (weight + len(seconds))
        size_class.seen += len(seconds)
        for other in self.size_classes:
            if not other.seen and (other.mean is None or other.n >= size_class.n):
                other.mean = size_class.mean * max(1, other.n / size_class.n) ** GROWTH_WITH_N

    def _size_class(self, runs: np.ndarray) -> SizeClass:
        """Queue runs in the store's order, shuffled nearby so that early times are typical."""
        runs = self.group.in_write_order(runs)
        window = np.arange(len(runs)) // SHUFFLED_TOGETHER
        runs = runs[np.argsort(window + np.random.default_rng(1).random(len(runs)))]
        return SizeClass(self.work.labels(runs[:1], ["n"])[0]["n"], deque([runs]), len(runs))


def queues_of(work: Work, group: GroupWriter) -> list[RunQueue]:
    costly = CostlyDefaults(work, group)
    queues = [RunQueue(work, group, costly, None, costly.to_find)] if len(costly.to_find) else []
    for part in work.methods:
        queues += [
            RunQueue(work, group, costly, part, runs) for runs in split(work, part.runs, APART)
        ]
    return queues


def split(work: Work, runs: np.ndarray, axes: tuple[str, ...]) -> list[np.ndarray]:
    """The runs, in groups that agree on those of the axes that the grid has."""
    present = [axis for axis in axes if axis in work.grid.axes]
    if not present or not len(runs):
        return [runs] if len(runs) else []
    keys = np.asarray(sum(work.indices(runs, axis) * work.strides[axis] for axis in present))
    order = np.argsort(keys, kind="stable")
    return np.split(runs[order], np.flatnonzero(np.diff(keys[order])) + 1)
