"""Counts of a study in progress, for its progress bar, its artifacts and its summary."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flows.cells import PENDING, STATUS_NAMES
from flows.dispatch.queues import RunQueue
from flows.worker.messages import RunRecord, cell_name

RESULTS_KEPT = 200
FAILURES_KEPT = 50


@dataclass
class MethodTally:
    statuses: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0


class Tally:
    """A study's cells by status, its runs, and its first results and failures."""

    def __init__(self, cells: np.ndarray, runs: int) -> None:
        self.cells = cells.copy()
        """The study's cells, by status code."""
        self.runs, self.runs_done = runs, 0
        self.seconds_left: float | None = None
        self.all_timed = False
        """Until then, `seconds_left` leaves out the methods of which no run has finished."""
        self.compiling = False
        self.by_method: dict[tuple[str, str], MethodTally] = {}
        self.results: list[dict[str, Any]] = []
        self.failures: list[tuple[str, str]] = []

    def add(self, queue: RunQueue, run: int, outcome: RunRecord, cells: int) -> None:
        cell, model, method = outcome.cell, queue.work.grid.model, str(queue.method)
        status = STATUS_NAMES[cell["status"]]
        self.cells[cell["status"]] += cells
        self.cells[PENDING] -= cells
        self.runs_done += 1
        tally = self.by_method.setdefault((model, method), MethodTally())
        tally.statuses[status] += 1
        tally.seconds += cell.get("seconds", 0.0)
        as_failure = outcome.failed and len(self.failures) < FAILURES_KEPT
        if as_failure or len(self.results) < RESULTS_KEPT:
            name = cell_name(model, method, queue.work.labels(np.array([run]), queue.axes)[0])
            if as_failure:
                self.failures.append((name, cell["message"]))
            if len(self.results) < RESULTS_KEPT:
                figures = {key: cell.get(key) for key in ("objective", "bound", "seconds")}
                self.results.append({"cell": name, "status": status, **figures})

    def statuses(self) -> dict[str, int]:
        return by_name(self.cells)


def by_name(counts: np.ndarray) -> dict[str, int]:
    return {name: int(count) for name, count in zip(STATUS_NAMES, counts, strict=True) if count}


def listed(statuses: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in statuses.items())
