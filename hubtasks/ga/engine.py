"""The GA's driver: it hands out epochs, watches the islands and decides when to stop."""

import time
from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import Any

from hubtasks.clock import Clock
from hubtasks.ga.island import Epoch, Job, run_epoch
from hubtasks.ga.placement import InProcess, Placement
from hubtasks.ga.progress import Progress
from hubtasks.ga.settings import GaSettings
from hubtasks.ga.topology import sources
from hubtasks.model import Model
from hubtasks.outcome import Outcome
from hubtasks.problem import Problem


def evolve(
    model: Model,
    method: str,
    problem: Problem,
    settings: GaSettings,
    seed: int,
    clock: Clock,
    placement: Placement | None = None,
) -> Outcome:
    """Unless the clock stops it, the result depends on the seed alone, not on the placement."""
    placement = placement or InProcess()
    job = Job(model.name, method, problem, settings, seed)
    progress = Progress(settings.least_gain)
    for generation, islands in _ahead(_epochs(job, clock, placement), placement.lookahead):
        progress.record(placement.gather(islands))
        if clock.expired or 0 < settings.stall <= generation - progress.last_gain:
            break
    if not progress.feasible:
        return Outcome()
    design = job.search.finish(progress.best_genome, seed % 2**30)
    return Outcome(design, trace=progress.trace(problem.sense, clock.elapsed))


def _epochs(job: Job, clock: Clock, placement: Placement) -> Iterator[tuple[int, list[Any]]]:
    """Submit each epoch in turn; yield its last generation and handles on its islands.

    Migration is an epoch's dependency on its neighbours' last ones, so no island ever holds a
    worker while it waits.
    """
    settings, shared_job = job.settings, placement.share(job)
    topology = settings.topology if settings.migrants else "none"
    islands: list[Any] = [None] * settings.islands

    def advance(island: int, first: int, generations: int) -> Any:
        senders = sources(topology, island, settings.islands) if first else []
        epoch = Epoch(island, first, generations, clock.limit, clock.elapsed, time.time())
        neighbours = [islands[sender] for sender in senders]
        return placement.submit(island, run_epoch, shared_job, epoch, islands[island], *neighbours)

    for first in count(0, settings.interval):
        last = first + settings.interval
        last = min(last, settings.generations or last)
        if last <= first:
            return
        in_time = (i for i in range(settings.islands) if i == 0 or not clock.expired)
        islands = [advance(island, first, last - first) for island in in_time]
        yield last, islands
        if clock.expired:
            return


def _ahead(items: Iterator[Any], distance: int) -> Iterator[Any]:
    drawn: deque[Any] = deque()
    for item in items:
        drawn.append(item)
        if len(drawn) > distance:
            yield drawn.popleft()
    yield from drawn
