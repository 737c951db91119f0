"""The Prefect task that solves a batch on a Dask worker."""

import asyncio
import contextlib
from typing import Any

from distributed import get_worker, secede
from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.states import Failed

from flows.worker import admission
from flows.worker.orders import Batch, Report, Signal, Terms
from flows.worker.supervision import Supervisor

NEWS_TOPIC = "hubgrid"
FAILURES_LOGGED = 5

_halted: set[str] = set()


def halt(session: str) -> None:
    """Make this worker's batches of a session hand back what they have finished."""
    _halted.add(session)


async def send_reports(timeout: float) -> None:
    await asyncio.to_thread(admission.send_reports, timeout)


def _name(parameters: dict[str, Any]) -> str:
    return str(parameters["batch"].name)


def solve_batch(batch: Batch, terms: Terms) -> Any:
    slot = _Slot(terms.session)
    admission.require_version(terms.version, slot.worker)
    admission.require_api(terms.session, slot.worker)
    batch.cluster = (slot.worker.scheduler.address, slot.worker.security)
    limit = terms.memory_limit or slot.worker.memory_manager.memory_limit
    outcomes = Supervisor(batch, limit, slot.cancelled, slot.on_signal).outcomes()
    return _with_state(batch, Report(outcomes, {**admission.provenance(), **_prefect_ids()}))


solve_task = task(
    solve_batch, name="solve", task_run_name=_name, cache_policy=NO_CACHE, persist_result=False
)


class _Slot:
    """The worker thread that a batch holds."""

    def __init__(self, session: str) -> None:
        self.worker = get_worker()
        self._key = self.worker.get_current_task()
        self._session = session
        self._heard: set[Signal] = set()

    def cancelled(self) -> bool:
        """Dask marks the task as cancelled when the flow has gone, even by SIGKILL."""
        state = self.worker.state.tasks.get(self._key)
        return self._session in _halted or state is None or state.state == "cancelled"

    def on_signal(self, signal: Signal) -> None:
        if signal in self._heard:
            return
        self._heard.add(signal)
        if signal is Signal.SPREADING:
            secede()  # the run now only waits for epochs, which need the slot
        else:
            with contextlib.suppress(OSError):
                self.worker.log_event(NEWS_TOPIC, self._session)


def _prefect_ids() -> dict[str, str]:
    context = TaskRunContext.get()
    assert context
    return {"flow_run": str(context.task_run.flow_run_id), "task_run": str(context.task_run.id)}


def _with_state(batch: Batch, report: Report) -> Any:
    """A batch with a failed run shows as failed, with the cause, and still carries its report."""
    done = zip(batch.runs, report.outcomes, strict=False)
    failures = [(batch.name_of(run), outcome) for run, outcome in done if outcome.failed]
    if not failures:
        return report
    for name, outcome in failures[:FAILURES_LOGGED]:
        get_run_logger().error("%s failed: %s", name, outcome.traceback or outcome.cell["message"])
    name, first = failures[0]
    count = f"{len(failures)} of {len(report.outcomes)} runs failed"
    return Failed(message=f"{count}. {name}: {first.cell['message']}", data=report)
