"""The [cluster] table: checking it, and starting the kind of cluster that it names."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from flows.clusters import jobqueue, kubernetes
from flows.clusters.endpoint import Endpoint, redact
from flows.clusters.keys import patience, text
from flows.clusters.tls import security_from, tls_files
from flows.study.keys import refuse_unknown, whole_number
from instances.errors import InputError
from instances.wording import suggestion

KINDS = ("local", "scheduler", *jobqueue.CLUSTER_CLASSES, "kubernetes")
SCHEDULER_PATIENCE = 60.0


def checked_cluster(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The table with its kind filled in. Raises InputError if it is wrong."""
    table = {"kind": "scheduler" if "address" in table else "local", **table}
    if table["kind"] == "local":
        refuse_unknown(table, ("kind", "workers", "address"), "a local [cluster]")
        if "address" in table:
            raise InputError('A local [cluster] has no address: set kind = "scheduler".')
        if "workers" in table:
            whole_number("cluster.workers", table["workers"])
    else:
        _check_remote(table, folder)
    return table


def overridden(
    table: dict[str, Any], folder: Path, workers: int | None, scheduler: str | None
) -> dict[str, Any]:
    """The table, or the one that `--workers` or `--scheduler` puts in its place."""
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both.")
    if workers is not None:
        return {"kind": "local", "workers": whole_number("workers", workers)}
    if scheduler is not None:
        kept = table if table["kind"] == "scheduler" else {}
        return checked_cluster({**kept, "kind": "scheduler", "address": scheduler}, folder)
    return table


def cluster_warnings(table: dict[str, Any], time_limit: float) -> list[str]:
    """What may go wrong on this cluster with runs that take this long."""
    is_queue = table["kind"] in jobqueue.CLUSTER_CLASSES
    return jobqueue.walltime_warnings(table, time_limit) if is_queue else []


@contextmanager
def starting_cluster(table: dict[str, Any], folder: Path) -> Iterator[Callable[[], Endpoint]]:
    """Start the cluster. The function given waits for its address, so others can start too."""
    if table["kind"] == "local":
        from flows.clusters.local import LocalCluster

        with LocalCluster(table.get("workers")) as cluster:
            yield lambda: cluster.endpoint
    else:
        with open_cluster(table, folder) as endpoint:
            yield lambda: endpoint


def _check_remote(table: dict[str, Any], folder: Path) -> None:
    """Refuse a bad table. Nothing is imported, read or started."""
    kind = table["kind"]
    if kind not in KINDS:
        raise InputError(f"cluster.kind cannot be {kind!r}. {suggestion(kind, KINDS)}")
    if kind == "scheduler":
        refuse_unknown(table, ("kind", "address", "tls", "wait"), "a scheduler's [cluster]")
        _address(table, folder)
    elif kind == "kubernetes":
        kubernetes.check(table)
    else:
        jobqueue.check(table, folder)
    patience(table, None)


def open_cluster(table: dict[str, Any], folder: Path) -> AbstractContextManager[Endpoint]:
    """A remote cluster's address, without waiting for workers. It stops only what it started."""
    if table["kind"] == "scheduler":
        return _existing_scheduler(table, folder)
    if table["kind"] == "kubernetes":
        return kubernetes.started(table)
    return jobqueue.started(table, folder)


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
