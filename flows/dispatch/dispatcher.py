"""The loop that keeps a bounded window of batches in flight and stores what comes back."""

import asyncio
import concurrent.futures
import pickle
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import KilledWorker

from flows.cells import as_json
from flows.clusters.connection import Connection
from flows.clusters.endpoint import ClusterError
from flows.dispatch.backlog import Assignment, Backlog, batch_seconds
from flows.dispatch.lane import lanes_of
from flows.dispatch.recorder import Recorder
from flows.plan.plan import Plan
from flows.tally import Tally
from flows.worker.admission import version_of
from flows.worker.batch import NEWS_TOPIC, halt, packed_context
from flows.worker.entry import WorkerSettings, solve
from flows.worker.messages import Batch, BatchReport, RunRecord, RunRequest
from store.cells import GroupWriter

TASKS_A_SLOT = 2
TICK_SECONDS = 0.1
HALT_SECONDS = 3.0
LAST_RUNS = 32
"""At most this many of a study's last runs may look for idle slots for their islands."""
OVERTIME = 2
"""A batch that takes this many times longer than planned hands back the runs it has not begun."""


@dataclass(eq=False)
class _Flight:
    assignment: Assignment
    future: Any
    task_run: uuid.UUID
    weight: int


class Dispatcher:
    def __init__(
        self, plan: Plan, groups: dict[str, GroupWriter], connection: Connection, tally: Tally
    ) -> None:
        self._plan, self._connection, self._tally = plan, connection, tally
        lanes = [lane for work in plan.works for lane in lanes_of(work, groups[work.grid.model])]
        self._backlog = Backlog(lanes, plan.study.batch)
        self._recorder = Recorder(tally)
        self._terms = WorkerSettings(
            uuid.uuid4().hex, version_of("hubgrid"), plan.study.memory_limit, packed_context()
        )
        self._flights: dict[concurrent.futures.Future[Any], _Flight] = {}
        self._estimated = 0.0
        self.submitted = 0
        self.abandoned: list[uuid.UUID] = []
        """Prefect task runs that died with their worker, and so could not say so."""

    def run(self, should_stop: Callable[[], bool]) -> None:
        """However this ends, the runs that have finished are stored."""
        self._connection.client.subscribe_topic(NEWS_TOPIC, self._hear)
        try:
            while not should_stop() and (self._flights or self._backlog.runs):
                self._connection.check()
                self._fill()
                self._recorder.flush_if_due()
                self._estimate()
                for answer in self._answers(TICK_SECONDS):
                    self._receive(answer)
        finally:
            try:
                self._recorder.flush()
            finally:
                self._halt()
            self._recorder.flush()

    def _hear(self, event: tuple[float, str]) -> None:
        self._tally.compiling |= event[1] == self._terms.session

    @property
    def _slots(self) -> int:
        return max(1, self._connection.slots, self._connection.endpoint.capacity)

    def _fill(self) -> None:
        slots = self._slots
        used = sum(flight.weight for flight in self._flights.values())
        while used < TASKS_A_SLOT * slots:
            assignment = self._backlog.take(slots, slot_is_idle=used < slots)
            if assignment is None:
                return
            used += self._submit(assignment)

    def _submit(self, assignment: Assignment) -> int:
        assignment, batch = self._packed(assignment)
        if not batch.runs:
            return 0
        if not self._plan.study.batch:
            batch.budget = OVERTIME * batch_seconds(self._slots)
        batch.slots_to_spare = self._backlog.runs + len(self._flights) < min(self._slots, LAST_RUNS)
        task_run = uuid.uuid4()
        future = self._connection.client.submit(
            solve,
            pickle.dumps(batch),
            self._terms,
            task_run,
            key=("solve", self._terms.session, self.submitted),
            priority=-self.submitted,
        )
        self.submitted += 1
        lane = assignment.lane
        weight = TASKS_A_SLOT * min(lane.islands, self._slots) if lane.spreads else 1
        self._flights[self._connection.in_background(future.result)] = _Flight(
            assignment, future, task_run, weight
        )
        return weight

    def _packed(self, assignment: Assignment) -> tuple[Assignment, Batch]:
        """Runs whose costly defaults could not be found are settled here, and not sent."""
        lane, networks = assignment.lane, self._plan.networks
        cells = assignment.runs
        defaults = lane.costly.for_runs(cells) if lane.part else [{}] * len(cells)
        runs, data, sent = [], {}, []
        for place, labels in enumerate(lane.work.labels(cells, lane.axes)):
            if isinstance(found := defaults[place], RunRecord):
                self._recorder.add(lane, cells[place : place + 1], [found], "")
                continue
            pick = lane.work.grid.pick(labels)
            fingerprint = networks.fingerprint(pick)
            if fingerprint not in data:
                data[fingerprint] = networks.pickled(pick)
            runs.append(RunRequest(fingerprint, labels, found))
            sent.append(place)
        assignment.runs = cells[np.array(sent, int)]
        assignment.families = [assignment.families[place] for place in sent]
        return assignment, Batch(lane.work.grid.model, lane.method, lane.settings, runs, data)

    def _answers(self, timeout: float) -> set[concurrent.futures.Future[Any]]:
        first = concurrent.futures.FIRST_COMPLETED
        return concurrent.futures.wait(self._flights, timeout, first).done

    def _receive(self, answer: concurrent.futures.Future[Any]) -> None:
        flight = self._flights.pop(answer)
        assignment = flight.assignment
        try:
            report = answer.result()
        except KilledWorker:
            self.abandoned.append(flight.task_run)
            if self._backlog.give_another_chance(assignment):
                return
            report = BatchReport([RunRecord.failure("Its worker kept dying during this run.")], {})
        except ClusterError:
            raise
        except (Exception, asyncio.CancelledError) as error:
            self.abandoned.append(flight.task_run)
            self._connection.check(wait=HALT_SECONDS)  # which knows the likelier causes
            raise ClusterError(f"The cluster could not run a task: {error!r:.300}") from error
        finally:
            flight.future.release()  # or Dask computes it again when its worker dies
        done = assignment.runs[: len(report.outcomes)]
        self._recorder.add(assignment.lane, done, report.outcomes, as_json(report.provenance))
        self._backlog.answered(assignment, report.outcomes)

    def _estimate(self) -> None:
        if (now := time.monotonic()) > self._estimated + 1 and self._tally.runs_done:
            self._estimated = now
            self._tally.all_timed = self._backlog.timed
            flying = sum(flight.assignment.seconds for flight in self._flights.values())
            slots = max(1, self._connection.slots)
            self._tally.seconds_left = (self._backlog.seconds + 0.75 * flying) / slots

    def _halt(self) -> None:
        """Stop the batches in flight, and take what they have finished."""
        if not self._flights:
            return
        self._connection.tell_workers(halt, self._terms.session, patience=HALT_SECONDS)
        if self._connection.slots:
            for answer in concurrent.futures.wait(self._flights, HALT_SECONDS).done:
                if not answer.cancelled() and answer.exception() is None:
                    self._receive(answer)
        self.abandoned += [flight.task_run for flight in self._flights.values()]
