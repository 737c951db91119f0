"""The kinds of [cluster] beyond this machine: a scheduler, a job queue, Kubernetes."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from flows.clusters import remote_jobqueue, remote_kubernetes
from flows.clusters.endpoint import Endpoint, redact
from flows.clusters.remote_keys import patience, text
from flows.clusters.remote_tls import security_from, tls_files
from flows.study.keys import refuse_unknown, suggestion
from instances.errors import InputError

KINDS = ("local", "scheduler", *remote_jobqueue.CLUSTER_CLASSES, "kubernetes")
SCHEDULER_PATIENCE = 60.0


def check_cluster(table: dict[str, Any], folder: Path) -> None:
    """Refuse a bad table. Nothing is imported, read or started."""
    kind = table["kind"]
    if kind not in KINDS:
        raise InputError(f"cluster.kind cannot be {kind!r}.{suggestion(kind, KINDS)}")
    if kind == "scheduler":
        refuse_unknown(table, ("kind", "address", "tls", "wait"), "a scheduler's [cluster]")
        _address(table, folder)
    elif kind == "kubernetes":
        remote_kubernetes.check(table)
    else:
        remote_jobqueue.check(table, folder)
    patience(table, None)


def open_cluster(table: dict[str, Any], folder: Path) -> AbstractContextManager[Endpoint]:
    """The cluster's address, without waiting for workers. What is started here is stopped here."""
    if table["kind"] == "scheduler":
        return _existing_scheduler(table, folder)
    if table["kind"] == "kubernetes":
        return remote_kubernetes.started(table)
    return remote_jobqueue.started(table, folder)


@contextmanager
def _existing_scheduler(table: dict[str, Any], folder: Path) -> Iterator[Endpoint]:
    files = tls_files(table, folder)
    security = security_from(files) if files else None
    yield Endpoint(_address(table, folder), security, patience=patience(table, SCHEDULER_PATIENCE))


def _address(table: dict[str, Any], folder: Path) -> str:
    address = text(table, "address", example="tls://scheduler.example.org:8786")
    if redact(address) != address:
        raise InputError(f"A Dask address takes no password or query: write {redact(address)}.")
    if not tls_files(table, folder):
        return address
    if "://" in address and not address.startswith(("tls://", "wss://")):
        raise InputError(f"[cluster.tls] is set, so the address must be tls://, not {address}.")
    return address if "://" in address else f"tls://{address}"
