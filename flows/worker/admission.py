"""Whether this worker may serve a study."""

import functools
import importlib.metadata
import socket
import threading
from typing import Any, NamedTuple

from flows.clusters.endpoint import ClusterError
from flows.server.client import api_trouble

API_PATIENCE = 10.0
REPORTED_PACKAGES = ("hubgrid", "numpy", "numba", "ortools")

_lock = threading.Lock()
_admitted: set[str] = set()
_reporting_to: list[str | None] = []


class WorkerSettings(NamedTuple):
    """What holds for every batch of one session."""

    session: str
    version: str
    memory_limit: int | None
    prefect_context: bytes


@functools.cache
def version_of(package: str) -> str:
    """The installed version of a package."""
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


def describe_worker(name: object, address: str) -> str:
    return f"Worker {address}" if name == address else f"Worker {name} ({address})"


def version_refusal(worker: str, theirs: str, ours: str) -> ClusterError:
    return ClusterError(
        f"{worker} is refused: it has hubgrid {theirs}, and the study runs on hubgrid {ours}. "
        "Install the same version on every worker."
    )


def require_version(expected: str, worker: Any) -> None:
    """Raise unless this worker has the study's version of hubgrid."""
    if version_of("hubgrid") != expected:
        name = describe_worker(worker.name, worker.address)
        raise version_refusal(name, version_of("hubgrid"), expected)


def require_api(session: str, worker: Any) -> None:
    """Raise unless this worker can reach Prefect. Once a study, which later outlives an outage."""
    with _lock:
        if session in _admitted:
            return
        _forget_other_api()
        if trouble := api_trouble(API_PATIENCE, only_reach=True):
            raise ClusterError(
                f"{describe_worker(worker.name, worker.address)} {trouble}. Where you start the "
                "study, set PREFECT_API_URL to a server that the workers can use too."
            )
        _admitted.add(session)


def _forget_other_api() -> None:
    """Prefect's senders keep the first address they see, and a worker may serve many studies."""
    from prefect.settings import get_current_settings

    url = get_current_settings().api.url
    if _reporting_to and _reporting_to != [url]:
        send_reports(timeout=0)
    _reporting_to[:] = [url]


def send_reports(timeout: float) -> None:
    """Deliver the task states and logs that Prefect still holds in this process."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for sender in (EventsWorker, APILogWorker):
        sender.drain_all(timeout=timeout, at_exit=False)


def provenance() -> dict[str, str]:
    """The versions and the host that a cell records."""
    versions = {package: version_of(package) for package in REPORTED_PACKAGES}
    return {**versions, "host": socket.gethostname()}
