"""The [cluster] table, and what the command line makes of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flows.clusters.endpoint import Endpoint
from flows.study.keys import refuse_unknown, whole_number
from instances.errors import InputError


def checked_cluster(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    table = {"kind": "scheduler" if "address" in table else "local", **table}
    if table["kind"] == "local":
        refuse_unknown(table, ("kind", "workers", "address"), "a local [cluster]")
        if "address" in table:
            raise InputError('A local [cluster] has no address: set kind = "scheduler".')
        if "workers" in table:
            whole_number("cluster.workers", table["workers"])
    else:
        from flows.clusters.remote import check_cluster

        check_cluster(table, folder)
    return table


def overridden(
    table: dict[str, Any], folder: Path, workers: int | None, scheduler: str | None
) -> dict[str, Any]:
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both.")
    if workers is not None:
        return {"kind": "local", "workers": whole_number("workers", workers)}
    if scheduler is not None:
        kept = table if table["kind"] == "scheduler" else {}
        return checked_cluster({**kept, "kind": "scheduler", "address": scheduler}, folder)
    return table


@contextmanager
def starting_cluster(table: dict[str, Any], folder: Path) -> Iterator[Callable[[], Endpoint]]:
    """Start the cluster. The function given waits for its address, so others can start too."""
    if table["kind"] == "local":
        from flows.clusters.local import LocalCluster

        with LocalCluster(table.get("workers")) as cluster:
            yield lambda: cluster.endpoint
    else:
        from flows.clusters.remote import open_cluster

        with open_cluster(table, folder) as endpoint:
            yield lambda: endpoint
