"""A Dask LocalCluster on loopback, one single-threaded worker process a slot."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

from flows.clusters.endpoint import Endpoint
from flows.processes import ONE_THREAD, Helper, module_command


def available_cores() -> int:
    """The cores that this process may use."""
    from dask.system import CPU_COUNT  # heeds affinity and cgroup quotas

    return CPU_COUNT


class LocalCluster:
    """Starts in the background; `endpoint` waits until the workers are up."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers or available_cores()
        command = module_command("flows.clusters.host", self._workers)
        self._host = Helper("The local Dask cluster", command, ONE_THREAD)

    @cached_property
    def endpoint(self) -> Endpoint:
        return Endpoint(**self._host.announcement(), capacity=self._workers)

    def __enter__(self) -> "LocalCluster":
        return self

    def __exit__(self, *_: object) -> None:
        self._host.stop()


@contextmanager
def client_for(workers: int) -> Iterator[Any]:
    """The current Dask client, or else one of a new local cluster of at most this many workers."""
    from distributed import Client

    with ExitStack() as stack:
        try:
            client = Client.current()
        except ValueError:
            cluster = stack.enter_context(LocalCluster(min(workers, available_cores())))
            client = stack.enter_context(Client(cluster.endpoint.address, set_as_default=False))
        yield client
