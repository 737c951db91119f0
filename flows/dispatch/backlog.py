"""Cutting the waiting runs into batches: many short runs together, a long one alone."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from flows.dispatch.queues import RunQueue, SizeClass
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
    """Runs of one queue that are sent as one batch."""

    queue: RunQueue
    runs: np.ndarray
    size_classes: list[SizeClass]
    """Of each run."""
    deaths: int = 0

    def part(self, span: slice) -> "Assignment":
        return Assignment(self.queue, self.runs[span], self.size_classes[span])

    @property
    def seconds(self) -> float:
        return sum(size_class.mean or 0 for size_class in self.size_classes)


def batch_seconds(slots: int) -> float:
    return max(BATCH_SECONDS, slots / TASKS_A_SECOND)


class Backlog:
    """The runs that have not been sent yet, from which batches are cut."""

    def __init__(self, queues: list[RunQueue], batch_size: int | None) -> None:
        # Costly defaults first, since runs wait for them; runs that take several slots last.
        self._queues = sorted(queues, key=lambda queue: (queue.part is not None, queue.spreads))
        self._batch_size = batch_size
        self._suspects: deque[Assignment] = deque()
        self._probed: set[RunQueue] = set()

    @property
    def runs(self) -> int:
        waiting = sum(
            size_class.count for queue in self._queues for size_class in queue.size_classes
        )
        return waiting + sum(len(suspect.runs) for suspect in self._suspects)

    @property
    def seconds(self) -> float:
        """Of the waiting runs for which there is a guess."""
        size_classes = (size_class for queue in self._queues for size_class in queue.size_classes)
        return sum(size_class.count * (size_class.mean or 0) for size_class in size_classes)

    @property
    def timed(self) -> bool:
        return all(queue.size_classes[0].mean is not None for queue in self._queues)

    def take(self, slots: int, slot_is_idle: bool) -> Assignment | None:
        """The next batch. A queue's first run goes alone, to be timed, unless a slot is idle."""
        if self._suspects:
            return self._suspects.popleft()
        queues = [
            queue
            for queue in self._queues
            if queue.ready and any(f.count for f in queue.size_classes)
        ]
        queues = [queue for queue in queues if not queue.spreads] or queues
        unprobed = [queue for queue in queues if queue not in self._probed]
        timed = [
            queue for queue in queues if self._batch_size or queue.size_classes[0].mean is not None
        ]
        for queue in unprobed or timed or (queues if slot_is_idle else []):
            self._probed.add(queue)
            return self._cut(queue, slots)
        return None

    def _cut(self, queue: RunQueue, slots: int) -> Assignment:
        seconds = min(batch_seconds(slots), max(SHORTEST_SECONDS, self.seconds / (2 * slots)))
        runs: list[np.ndarray] = []
        size_classes: list[SizeClass] = []
        for size_class in queue.size_classes:
            while size_class.count:
                room = (self._batch_size or MOST_RUNS) - len(size_classes)
                if not self._batch_size:
                    room = min(room, int(seconds / size_class.mean) if size_class.mean else 0)
                if room < 1 and size_classes:
                    return Assignment(queue, np.concatenate(runs), size_classes)
                runs.append(size_class.take(max(1, room)))
                size_classes += [size_class] * len(runs[-1])
                seconds -= len(runs[-1]) * (size_class.mean or 0)
        return Assignment(queue, np.concatenate(runs), size_classes)

    def answered(self, assignment: Assignment, outcomes: list[RunRecord]) -> None:
        """Learn from the runs that were done, and take back those that were not."""
        seconds: dict[SizeClass, list[float]] = {}
        for size_class, outcome in zip(assignment.size_classes, outcomes, strict=False):
            seconds.setdefault(size_class, []).append(outcome.wall)
        for size_class, times in seconds.items():
            assignment.queue.observe(size_class, [max(time, 1e-5) for time in times])
        rest = assignment.part(slice(len(outcomes), None))
        for size_class in set(rest.size_classes):
            size_class.put_back(rest.runs[[other is size_class for other in rest.size_classes]])

    def give_another_chance(self, assignment: Assignment) -> bool:
        """Queue again a batch whose worker died, in halves, to find the run that killed it."""
        if len(assignment.runs) > 1:
            half = len(assignment.runs) // 2
            self._suspects += [assignment.part(slice(half)), assignment.part(slice(half, None))]
            return True
        assignment.deaths += 1
        if assignment.deaths < DEATHS_ALONE:
            self._suspects.append(assignment)
        return assignment.deaths < DEATHS_ALONE
