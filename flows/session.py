"""One call of a study: its plan, its hold on the store and, if there are runs, its cluster."""

import os
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.clusters.endpoint import Endpoint, redact
from flows.clusters.settings import cluster_warnings, overridden, starting_cluster
from flows.display import Display
from flows.plan.filters import Labels
from flows.plan.grid import Points
from flows.plan.plan import Plan
from flows.processes import on_stop_signals
from flows.server.local import stay_private
from flows.study.reading import StudySource, read_study
from flows.study.study import Study
from flows.summary import Summary
from flows.tally import Tally, by_name
from hubtasks.registry import TIME_LIMIT
from store.cells import GroupWriter
from store.writer import StoreWriter

if TYPE_CHECKING:
    from flows.clusters.connection import Connection


class Session(ExitStack):
    """A study with all that a call of it holds.

    Making one raises every refusal and changes nothing. Leaving it stops all that it started.
    """

    def __init__(
        self,
        source: StudySource,
        store: str | os.PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        retry_failed: bool = False,
        progress: bool = True,
        only: Points = None,
        redo: Labels = None,
    ) -> None:
        super().__init__()
        self._began = time.monotonic()
        self.study = study = read_study(source)
        self._cluster = overridden(study.cluster, study.folder, workers, scheduler)
        self.source = study.name if isinstance(source, Mapping) else os.path.abspath(source)
        """The study's file, or the name of one that has none."""
        self._warnings = cluster_warnings(self._cluster, _longest_time_limit(study))
        location = os.path.expanduser(store) if store is not None else _short(study.store)
        self.plan = Plan(study, location, retry_failed, only, redo)
        self.display = Display(progress)
        self.tally = Tally(self.plan.counts(), self.plan.runs)
        self.groups: dict[str, GroupWriter] = {}
        self.interrupted = False
        self.terminated = False
        """Stopped by SIGTERM or SIGHUP, after which a kill may follow within seconds."""
        self._signalled = self._gentle = False
        self.owns_server = False
        self.has_run = False
        self.error: Exception | None = None
        """What ended the flow, kept for the caller: Prefect only gives back a state."""
        self._endpoint: Callable[[], Endpoint] | None = None
        self._connection: Connection | None = None

    def open_store(self) -> None:
        """Lock, create or grow the store, and write the cells that need no run."""
        name, plan = self.study.name, self.plan
        writer = StoreWriter(plan.location, attrs={"name": name}, purpose=f"the study {name}")
        self.groups = plan.open(self.enter_context(writer))
        self.tally = Tally(self.plan.counts(), plan.runs)

    def start_cluster(self) -> None:
        """Start the cluster, without waiting for it."""
        if self._endpoint is None:
            stay_private()
            for warning in self._warnings:
                self.warn(warning)
            self._endpoint = self.enter_context(starting_cluster(self._cluster, self.study.folder))

    def connect(self) -> "Connection":
        """The connection to the cluster, which is started first if need be."""
        if self._connection is None:
            self.start_cluster()
            from flows.clusters.connection import connect
            from flows.worker.supervision import start_ahead

            assert self._endpoint
            self._connection = self.enter_context(connect(self._endpoint()))
            self._connection.on_loss = self.warn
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

    def warn(self, sentence: str) -> None:
        """Say something in the terminal and, within the flow, in the flow run's log."""
        self.display.say(sentence)
        if self.has_run:
            from prefect import get_run_logger

            get_run_logger().warning("%s", sentence)

    def handling_signals(self) -> AbstractContextManager[None]:
        """Treat SIGTERM and SIGHUP as Ctrl-C. Only a second Ctrl-C cuts the clean-up short."""
        return on_stop_signals(self._on_signal)

    def _on_signal(self, number: int) -> None:
        repeated, self._signalled = self._signalled, True
        self.interrupted = True
        self.terminated |= number != signal.SIGINT
        if number == signal.SIGINT if repeated else not self._gentle:
            raise KeyboardInterrupt

    @contextmanager
    def stopping_gently(self) -> Iterator[None]:
        """From here on a signal only sets `interrupted`, so that what has finished is stored."""
        self._gentle = True
        try:
            yield
        finally:
            if self.terminated and self._cluster["kind"] != "local":
                self.close()  # jobs, key and lock go first: Prefect may be slow, or gone

    def __exit__(self, *exception: Any) -> Any:
        self._gentle = True
        return super().__exit__(*exception)

    def summary(self, dry_run: bool = False) -> Summary:
        """What the call has done so far, or in a dry run what it would do."""
        tally = self.tally
        details = self.plan.describe() if dry_run else []
        return Summary(
            name=self.study.name,
            store=redact(self.plan.location) if "://" in self.plan.location else self.plan.location,
            cells=int(tally.cells.sum()),
            counts=by_name(tally.cells),
            runs=tally.runs if dry_run else tally.runs_done,
            seconds=time.monotonic() - self._began,
            dry_run=dry_run,
            interrupted=self.interrupted and tally.runs_done < tally.runs,
            details=[*details, *self.plan.notes, *(self._warnings if dry_run else ())],
            failures=tally.failures,
        )


def _longest_time_limit(study: Study) -> float:
    limits: Any = (
        model.axes.get("time_limit") or [model.given.get("time_limit", TIME_LIMIT.default)]
        for model in study.models
    )
    return max(float(limit) for of_model in limits for limit in of_model)


def _short(location: str) -> str:
    inside = "://" not in location and Path(location).is_relative_to(Path.cwd())
    return str(Path(location).relative_to(Path.cwd())) if inside and Path.cwd().name else location
