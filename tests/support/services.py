"""One real Prefect server and one Dask cluster of two workers, for all tests that run studies.

Import the `services` fixture, then call `hubgrid.run(study, store, scheduler=services.scheduler)`.
"""

import atexit
import os
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest

from flows.clusters.local import LocalCluster
from flows.server.local import Api, own_server, stay_private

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
        import httpx

        return httpx.post(f"{self.api}{path}", json=query, timeout=60).raise_for_status().json()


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
