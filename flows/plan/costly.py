"""Defaults that take solving to find: each is found once, and handed to the runs that share it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from flows.cells import FAILED, SKIPPED
from flows.plan.work import Work
from flows.worker.messages import RunRecord
from hubtasks.registry import get_model
from store.cells import GroupWriter


class CostlyDefaults:
    """A grid's costly defaults. Each is named by its `source`, the first cell that shares it."""

    def __init__(self, work: Work, group: GroupWriter) -> None:
        self._work = work
        grid = work.grid
        costly = {
            parameter.name: parameter.costly
            for parameter in get_model(grid.model).parameters
            if parameter.costly and grid.values[parameter.name] is None
            if None in grid.axes.get(parameter.name, [None])
        }
        self._names = list(costly)
        inputs = {"network", "n", "instance_seed"}.union(*(c.depends_on for c in costly.values()))
        self.axes = [axis for axis in grid.axes if axis in inputs]
        self._found: dict[int, dict[str, Any] | RunRecord] = {}
        runs = [part.runs for part in work.methods] if costly else []
        needed = np.unique(self._sources(np.concatenate([np.empty(0, np.int64), *runs])))
        self._recall(needed, group)
        self.to_find = np.array([s for s in needed.tolist() if s not in self._found], np.int64)
        self._awaited = len(self.to_find)

    @property
    def ready(self) -> bool:
        return self._awaited == 0

    def learn(self, source: int, outcome: RunRecord) -> None:
        self._awaited -= 1
        if outcome.cell["status"] in (SKIPPED, FAILED):
            message = f"While working out {', '.join(self._names)}: {outcome.cell['message']}"
            self._found[source] = RunRecord(outcome.cell | {"message": message}, 0.0)
        else:
            self._found[source] = json.loads(outcome.cell["derived"])

    def for_runs(self, runs: np.ndarray) -> list[dict[str, Any] | RunRecord]:
        """Each run's defaults, or the outcome that it gets for the lack of them."""
        if not self._names:
            return [{}] * len(runs)
        return [self._found[source] for source in self._sources(runs).tolist()]

    def _sources(self, cells: np.ndarray) -> np.ndarray:
        work = self._work
        return np.asarray(sum(work.indices(cells, axis) * work.strides[axis] for axis in self.axes))

    def _recall(self, needed: np.ndarray, group: GroupWriter) -> None:
        """Read the defaults that stored cells have recorded."""
        if not len(needed) or any(name in self._work.grid.axes for name in self._names):
            return
        status = self._work.status
        solved = np.flatnonzero(self._work.finished & (status != SKIPPED) & (status != FAILED))
        sources, first = np.unique(self._sources(solved), return_index=True)
        useful = np.isin(sources, needed)
        texts = group.read(solved[first[useful]], ["derived"])["derived"]
        for source, text in zip(sources[useful].tolist(), texts, strict=True):
            derived: Mapping[str, Any] = json.loads(text or "{}")
            if all(name in derived for name in self._names):
                self._found[source] = {name: derived[name] for name in self._names}
