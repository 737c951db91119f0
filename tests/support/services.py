"""One real Prefect server and one Dask cluster of two workers, for all tests that run studies.

Import the `services` fixture, then call `hubgrid.run(study, store, scheduler=services.scheduler)`.
"""

import atexit
import json
import os
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import httpx
import pytest

from flows.clusters.local import LocalCluster
from flows.server.local import Api, own_server, stay_private
from tests.support.studies import wait_until

FAULTS = Path(__file__).parent / "faults"


@dataclass(frozen=True)
class Services:
    scheduler: str
    dashboard: str
    api: str
    ui: str
    home: str

    @property
    def environment(self):
        """For a `hubgrid` subprocess that should use this server."""
        return {**os.environ, "PREFECT_API_URL": self.api, "HUBGRID_HOME": self.home}

    def ask(self, path, **query):
        return ask_prefect(f"{self.api}{path}", query)

    def ended_tasks(self, provenance):
        """By id, the tasks of the flow run that these cells' provenance names.

        The server learns of tasks from events, late and piecemeal: a task has no name of its own
        at first, and on SQLite its row is committed before the row of its state.
        """
        records = [json.loads(record) for record in provenance]
        this_run = {"id": {"any_": [record["flow_run"] for record in records]}}

        def recorded():
            tasks = {task["id"]: task for task in self.ask("/task_runs/filter", flow_runs=this_run)}
            states = {task["state"] and task["state"]["type"] for task in tasks.values()}
            known = all(record["task_run"] in tasks for record in records)
            return known and states <= {"COMPLETED", "FAILED"} and tasks

        return wait_until(recorded)


def ask_prefect(url, body, auth=None):
    def answer():
        reply = httpx.post(url, json=body, auth=auth, timeout=60)
        # Prefect's word for a busy database, on which its own clients try again too.
        return reply.status_code != httpx.codes.SERVICE_UNAVAILABLE and reply

    return wait_until(answer).raise_for_status().json()


@cache
def _started():
    """Cached, since pytest makes a fixture anew for each module that imports it."""
    stay_private()
    stack = ExitStack()
    atexit.register(stack.close)
    home = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    path = os.pathsep.join(filter(None, [str(FAULTS), os.environ.get("PYTHONPATH")]))
    with patch.dict(os.environ, HUBGRID_HOME=home, PYTHONPATH=path):
        cluster = stack.enter_context(LocalCluster(2))
        api = stack.enter_context(own_server(port=0))
    api.wait()
    return Services(cluster.endpoint.address, cluster.endpoint.dashboard, api.url, api.ui, home)


@pytest.fixture(scope="module")
def services():
    started = _started()
    with Api(started.api, started.ui).in_use():
        yield started
