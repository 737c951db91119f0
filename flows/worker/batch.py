"""The Prefect task that solves a batch on a Dask worker.

The flow's context travels as it does in prefect-dask, but is packed once a study and unpacked once
a worker. Doing both for every task is most of what a task costs there.
"""

import asyncio
import contextlib
import contextvars
import copy
import os
from functools import lru_cache
from typing import Any
from uuid import UUID

import cloudpickle
from distributed import get_worker, secede
from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import SettingsContext, SyncClientContext, TaskRunContext, serialize_context
from prefect.settings import get_current_settings
from prefect.states import Failed
from prefect.task_engine import run_task_sync

from flows.server.client import with_settings
from flows.worker import admission
from flows.worker.admission import WorkerSettings
from flows.worker.messages import Batch, BatchReport, Signal
from flows.worker.supervision import Supervisor

NEWS_TOPIC = "hubgrid"
FAILURES_LOGGED = 5

_halted: set[str] = set()


def halt(session: str) -> None:
    """Make this worker's batches of a session hand back what they have finished."""
    _halted.add(session)


async def send_reports(timeout: float) -> None:
    await asyncio.to_thread(admission.send_reports, timeout)


def packed_context() -> bytes:
    """The running flow's context, for workers.

    Without the version check, tasks start even while the server is down.
    """
    with with_settings(client={"server_version_check_enabled": False}):
        return bytes(cloudpickle.dumps(serialize_context()))


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> tuple[dict[str, Any], contextvars.Context]:
    """The flow's context, and one with an open API client, or each task would make two."""
    context: dict[str, Any] = cloudpickle.loads(packed)
    sent = SettingsContext(**context["settings_context"])
    settings = SettingsContext(profile=sent.profile, settings=_with_own_paths(sent.settings))
    shared = contextvars.Context()
    shared.run(settings.__enter__)
    shared.run(lambda: SyncClientContext().__enter__())
    return context | {"settings_context": dict(settings)}, shared


def _with_own_paths(settings: Any) -> Any:
    """The flow's Prefect settings, without the paths that only its machine has."""
    own = get_current_settings()
    bundles = (settings.api.ssl_cert_file, own.api.ssl_cert_file)  # a job may inherit the flow's
    bundle = next((path for path in bundles if path and os.path.isfile(path)), None)
    return settings.model_copy(
        update={
            "api": settings.api.model_copy(update={"ssl_cert_file": bundle}),
            "logging": settings.logging.model_copy(update={"config_path": own.logging.config_path}),
            **{name: getattr(own, name) for name in ("home", "profiles_path", "results")},
        }
    )


def run_as_prefect_task(batch: Batch, settings: WorkerSettings, task_run: UUID) -> BatchReport:
    """Solve a batch, as a task run of the study's flow run."""
    context, shared = _unpacked(settings.prefect_context)
    run = contextvars.copy_context().run  # Dask keeps its own variables there
    for variable, value in shared.items():
        run(variable.set, value)
    run(admission.require_api, settings.session, get_worker())
    parameters = {
        "batch": batch,
        "session": settings.session,
        "memory_limit": settings.memory_limit,
    }
    answer: Any = run(run_task_sync, _solve_task, task_run, parameters=parameters, context=context)
    report: BatchReport = answer if isinstance(answer, BatchReport) else answer.data.result
    return report


def _solve(batch: Batch, session: str, memory_limit: int | None) -> Any:
    slot = _Slot(session)
    batch.cluster = (
        slot.worker.scheduler.address,
        _as_client(slot.worker.security),
        slot.worker.address,
    )
    supervisor = Supervisor(batch, memory_limit or slot.memory, slot.cancelled, slot.on_signal)
    report = BatchReport(supervisor.outcomes(), {**admission.provenance(), **_prefect_ids()})
    return _with_state(batch, report)


_solve_task = task(
    name="solve", task_run_name="{batch.name}", cache_policy=NO_CACHE, persist_result=False
)(_solve)


class _Slot:
    """The worker thread that a batch holds."""

    def __init__(self, session: str) -> None:
        self.worker = get_worker()
        self._key = self.worker.get_current_task()
        self._session = session
        self._heard: set[Signal] = set()

    @property
    def memory(self) -> int:
        """Its share of the worker's own limit, or 0 for none."""
        return int((self.worker.memory_manager.memory_limit or 0) // self.worker.state.nthreads)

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


def _as_client(security: Any) -> Any:
    """A worker is given TLS files for its own role only, and an islands' driver is a client."""
    security = copy.copy(security)
    if not security.tls_client_cert:
        security.tls_client_cert = security.tls_worker_cert
        security.tls_client_key = security.tls_worker_key
    return security


def _prefect_ids() -> dict[str, str]:
    context = TaskRunContext.get()
    assert context
    return {"flow_run": str(context.task_run.flow_run_id), "task_run": str(context.task_run.id)}


def _with_state(batch: Batch, report: BatchReport) -> Any:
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
