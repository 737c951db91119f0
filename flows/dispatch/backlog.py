"""Cutting the waiting runs into batches: many short runs together, a long one alone."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from flows.dispatch.lane import Family, Lane
from flows.worker.messages import RunRecord

BATCH_SECONDS = 4.0
SHORTEST_SECONDS = 0.5
"""Near the end batches shrink, so that slots finish together, but not below this."""
TASKS_A_SECOND = 10
"""On a large cluster batches grow, so that Prefect hears of no more tasks than this."""
MOST_RUNS = 2000
DEATHS_ALONE = 2


@dataclass(eq=False)
class Assignment:
    """Runs of one lane that are sent as one batch."""

    lane: Lane
    runs: np.ndarray
    families: list[Family]
    """Of each run."""
    deaths: int = 0

    def part(self, span: slice) -> "Assignment":
        return Assignment(self.lane, self.runs[span], self.families[span])

    @property
    def seconds(self) -> float:
        return sum(family.mean or 0 for family in self.families)


def batch_seconds(slots: int) -> float:
    return max(BATCH_SECONDS, slots / TASKS_A_SECOND)


class Backlog:
    def __init__(self, lanes: list[Lane], batch_size: int | None) -> None:
        # Costly defaults first, since runs wait for them; runs that take several slots last.
        self._lanes = sorted(lanes, key=lambda lane: (lane.part is not None, lane.spreads))
        self._batch_size = batch_size
        self._suspects: deque[Assignment] = deque()
        self._probed: set[Lane] = set()

    @property
    def runs(self) -> int:
        waiting = sum(family.count for lane in self._lanes for family in lane.families)
        return waiting + sum(len(suspect.runs) for suspect in self._suspects)

    @property
    def seconds(self) -> float:
        """Of the waiting runs for which there is a guess."""
        families = (family for lane in self._lanes for family in lane.families)
        return sum(family.count * (family.mean or 0) for family in families)

    @property
    def timed(self) -> bool:
        return all(lane.families[0].mean is not None for lane in self._lanes)

    def take(self, slots: int, slot_is_idle: bool) -> Assignment | None:
        """A lane's first run goes alone, to time it. More follow blind only for an idle slot."""
        if self._suspects:
            return self._suspects.popleft()
        lanes = [lane for lane in self._lanes if lane.ready and any(f.count for f in lane.families)]
        lanes = [lane for lane in lanes if not lane.spreads] or lanes
        unprobed = [lane for lane in lanes if lane not in self._probed]
        timed = [lane for lane in lanes if self._batch_size or lane.families[0].mean is not None]
        for lane in unprobed or timed or (lanes if slot_is_idle else []):
            self._probed.add(lane)
            return self._cut(lane, slots)
        return None

    def _cut(self, lane: Lane, slots: int) -> Assignment:
        seconds = min(batch_seconds(slots), max(SHORTEST_SECONDS, self.seconds / (2 * slots)))
        runs: list[np.ndarray] = []
        families: list[Family] = []
        for family in lane.families:
            while family.count:
                room = (self._batch_size or MOST_RUNS) - len(families)
                if not self._batch_size:
                    room = min(room, int(seconds / family.mean) if family.mean else 0)
                if room < 1 and families:
                    return Assignment(lane, np.concatenate(runs), families)
                runs.append(family.take(max(1, room)))
                families += [family] * len(runs[-1])
                seconds -= len(runs[-1]) * (family.mean or 0)
        return Assignment(lane, np.concatenate(runs), families)

    def answered(self, assignment: Assignment, outcomes: list[RunRecord]) -> None:
        """Learn from the runs that were done, and take back those that were not."""
        seconds: dict[Family, list[float]] = {}
        for family, outcome in zip(assignment.families, outcomes, strict=False):
            seconds.setdefault(family, []).append(outcome.wall)
        for family, times in seconds.items():
            assignment.lane.observe(family, [max(time, 1e-5) for time in times])
        rest = assignment.part(slice(len(outcomes), None))
        for family in set(rest.families):
            family.put_back(rest.runs[[other is family for other in rest.families]])

    def give_another_chance(self, assignment: Assignment) -> bool:
        """Dask blames every task on a dying worker. Halving finds the run that is guilty."""
        if len(assignment.runs) > 1:
            half = len(assignment.runs) // 2
            self._suspects += [assignment.part(slice(half)), assignment.part(slice(half, None))]
            return True
        assignment.deaths += 1
        if assignment.deaths < DEATHS_ALONE:
            self._suspects.append(assignment)
        return assignment.deaths < DEATHS_ALONE
