"""Ending the flow runs whose process was killed, which Prefect would show as running for ever."""

import contextlib
import json
import time
from dataclasses import asdict
from typing import Any

import httpx
import psutil
from prefect.client.orchestration import get_client
from prefect.client.schemas import filters
from prefect.exceptions import PrefectException
from prefect.states import Crashed

from flows.server.client import without_retries
from store.backends.holder import Holder

PROCESS_LABEL = "hubgrid.process"
STARTING_SECONDS = 60  # a younger run may only just be meeting the store's lock
_UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}


def label_with_process(client: Any, flow_run: Any) -> None:
    """Record on a flow run which process it lives in."""
    process = json.dumps(asdict(Holder.this_process("")))
    with without_retries(), contextlib.suppress(httpx.HTTPError, PrefectException):
        client.update_flow_run_labels(flow_run.id, {PROCESS_LABEL: process})


def crash_dead_runs(writer: Any = None) -> None:
    """Mark as crashed the unfinished flow runs whose process is gone, and their task runs.

    `writer` is a flow run that holds its store's lock. Its deployment's earlier runs on that store
    are then over, on whichever machine they ran.
    """
    ours = filters.FlowFilter.model_validate({"name": {"any_": ["hubgrid"]}})
    unfinished = filters.FlowRunFilter.model_validate({"state": _UNFINISHED})
    with (
        without_retries(),
        contextlib.suppress(httpx.HTTPError, PrefectException),
        get_client(httpx_settings={"timeout": 5}, sync_client=True) as client,
    ):
        for run in client.read_flow_runs(flow_filter=ours, flow_run_filter=unfinished):
            if _is_dead(run, writer):
                _crash(client, run)


def _is_dead(run: Any, writer: Any) -> bool:
    try:
        process = Holder(**json.loads(run.labels[PROCESS_LABEL]))
    except (KeyError, TypeError, ValueError):
        process = Holder()
    if process.is_visible():
        return process.is_known_dead()
    since = run.state.timestamp.timestamp()
    if process.host == Holder.this_process("").host and since < psutil.boot_time():
        return True
    return bool(
        writer
        and writer.deployment_id
        and (run.deployment_id, run.parameters) == (writer.deployment_id, writer.parameters)
        and run.id != writer.id
        and since < time.time() - STARTING_SECONDS
    )


def _crash(client: Any, run: Any) -> None:
    message = "Its process was killed. The store keeps the runs that had finished."
    client.set_flow_run_state(run.id, Crashed(message=message), force=True)
    tasks = {"flow_run_id": {"any_": [run.id]}, "state": _UNFINISHED}
    for task in client.read_task_runs(task_run_filter=filters.TaskRunFilter.model_validate(tasks)):
        client.set_task_run_state(task.id, Crashed(message="Its flow run was killed."), force=True)
