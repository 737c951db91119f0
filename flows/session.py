"""One call of a study: its plan, its hold on the store and, if there are runs, its cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flows.cells import STATUS_NAMES
from flows.clusters.endpoint import Endpoint, redact
from flows.clusters.settings import overridden, starting_cluster
from flows.display import Display
from flows.plan.plan import Plan
from flows.plan.settling import settle
from flows.plan.work import Points, Work
from flows.server.local import stay_private
from flows.study.reading import StudySource, read_study
from flows.summary import Summary, counted
from flows.tally import Tally, by_name
from store.cells import GroupWriter
from store.writer import StoreWriter

if TYPE_CHECKING:
    from flows.clusters.connection import Connection


class Session(ExitStack):
    """Making one raises every refusal and changes nothing. Leaving it stops all that it started."""

    def __init__(
        self,
        source: StudySource,
        store: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        retry_failed: bool = False,
        progress: bool = True,
        only: Points = None,
    ) -> None:
        super().__init__()
        self._began = time.monotonic()
        self.study = study = read_study(source)
        self._cluster = overridden(study.cluster, study.folder, workers, scheduler)
        location = os.path.expanduser(store) if store is not None else _short(study.store)
        self.plan = Plan(study, location, retry_failed, only)
        self.display = Display(progress)
        self.tally = Tally(self._counts(), self.plan.runs)
        self.groups: dict[str, GroupWriter] = {}
        self.interrupted = False
        self.owns_server = False
        self.conducted = False
        self.error: Exception | None = None
        """What ended the flow, kept for the caller: Prefect only gives back a state."""
        self._endpoint: Callable[[], Endpoint] | None = None
        self._connection: Connection | None = None

    def open_store(self) -> None:
        """Lock, create or grow the store, and write the cells that need no run."""
        name, plan = self.study.name, self.plan
        writer = StoreWriter(plan.location, attrs={"name": name}, purpose=f"the study {name}")
        self.groups = self.enter_context(writer).declare([grid.spec for grid in plan.grids])
        plan.update({model: group.status() for model, group in self.groups.items()})
        if any(work.skips or any(len(m.copies) for m in work.methods) for work in plan.works):
            for work in plan.works:
                settle(work, self.groups[work.grid.model])
            plan.update({model: group.status() for model, group in self.groups.items()})
        self.tally = Tally(self._counts(), plan.runs)

    def start_cluster(self) -> None:
        if self._endpoint is None:
            stay_private()
            self._endpoint = self.enter_context(starting_cluster(self._cluster, self.study.folder))

    def connect(self) -> "Connection":
        if self._connection is None:
            self.start_cluster()
            from flows.clusters.connection import connect
            from flows.worker.solver import start_ahead

            assert self._endpoint
            self._connection = self.enter_context(connect(self._endpoint()))
            first = next(
                (work.grid.model, part.method)
                for work in self.plan.works
                for part in work.methods
                if len(part.runs)
            )
            self._connection.tell_workers(start_ahead, *first, patience=0)
            endpoint = self._connection.endpoint
            what = "dashboard" if endpoint.dashboard else "scheduler"
            self.display.say(f"Dask {what}: {redact(endpoint.dashboard or endpoint.address)}")
        return self._connection

    @contextmanager
    def stopping_gently(self) -> Iterator[None]:
        """The first Ctrl-C asks the study to stop; a second one interrupts it."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        before = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before or signal.default_int_handler)

    def _counts(self) -> np.ndarray:
        return sum((work.counts() for work in self.plan.works), np.zeros(len(STATUS_NAMES), int))

    def summary(self, dry_run: bool = False) -> Summary:
        tally = self.tally
        details = [line for work in self.plan.works for line in _planned(work)] if dry_run else []
        return Summary(
            name=self.study.name,
            store=redact(self.plan.location) if "://" in self.plan.location else self.plan.location,
            cells=int(tally.cells.sum()),
            counts=by_name(tally.cells),
            runs=tally.runs if dry_run else tally.runs_done,
            seconds=time.monotonic() - self._began,
            dry_run=dry_run,
            interrupted=self.interrupted and tally.runs_done < tally.runs,
            details=[*details, *self.study.notes],
            failures=tally.failures,
        )


def _short(location: str) -> str:
    inside = "://" not in location and Path(location).is_relative_to(Path.cwd())
    return str(Path(location).relative_to(Path.cwd())) if inside else location


def _planned(work: Work) -> Iterator[str]:
    sizes = zip(work.grid.axes, work.grid.asked, strict=True)
    yield f"  {work.grid.model}: {' × '.join(f'{span.stop} {axis}' for axis, span in sizes)}"
    runs = sum(len(part.runs) for part in work.methods)
    by_method = ", ".join(f"{len(part.runs):,} {part.method}" for part in work.methods)
    skipped = sum(len(cells) for cells, _ in work.skips)
    repeats = int(np.count_nonzero(work.open)) - runs
    yield (
        f"    {counted(runs, 'run')} ({by_method or 'no method'}), "
        f"{counted(repeats, 'cell')} that repeat a run, {skipped:,} to skip"
    )
    for cells, message in work.skips[:3]:
        yield f"    skips {len(cells):,}: {message}"
