"""A GA's islands, spread over Dask workers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from flows.islands.placement import OnWorkers


@contextmanager
def on_workers(islands: int) -> Iterator[OnWorkers]:
    """A placement on the current Dask client, or else on a local cluster of its own."""
    with ExitStack() as stack, OnWorkers(lambda: _client(islands, stack), islands) as placement:
        yield placement


def _client(islands: int, stack: ExitStack) -> Any:
    from distributed import Client

    from flows.clusters.local import LocalCluster, available_cores

    try:
        return Client.current()
    except ValueError:
        cluster = stack.enter_context(LocalCluster(min(islands, available_cores())))
        return stack.enter_context(Client(cluster.endpoint.address, set_as_default=False))
