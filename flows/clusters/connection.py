"""A Dask client that keeps an eye on its cluster without ever blocking on it."""

import asyncio
import concurrent.futures
import contextlib
import importlib.metadata
import queue
import time
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, TypeVar

from distributed import Client

from flows.clusters.endpoint import ClusterError, Endpoint, redact
from flows.worker.admission import describe_worker, version_of, version_refusal

T = TypeVar("T")

CONNECT_SECONDS = 20
SILENCE_SECONDS = 60
LOOK_SECONDS = 1.0


class Connection:
    """A client, with its cluster's number of slots and the workers that it has lost."""

    def __init__(self, client: Client, endpoint: Endpoint) -> None:
        self.client = client
        self.endpoint = endpoint
        self.slots = 0
        self.on_loss: Callable[[str], None] = lambda sentence: None
        """Called from `check` for each worker that has died or been cut off."""
        self._vetted: set[str] = set()
        self._asked = self._heard = self._staffed = time.monotonic()
        self._looking = self.in_background(self._look)
        self._losses: queue.SimpleQueue[str] = queue.SimpleQueue()
        client.subscribe_topic("all", self._hear)

    def _hear(self, event: tuple[float, Any]) -> None:
        news = event[1] if isinstance(event[1], dict) else {}
        if news.get("action") == "remove-worker" and not news.get("expected"):
            again = " Its runs are solved again." if news.get("processing-tasks") else ""
            self._losses.put(f"Lost the worker {redact(news['worker'])}.{again}")

    def in_background(self, call: Callable[[], Awaitable[T]]) -> "concurrent.futures.Future[T]":
        """Make a call on the client's own loop, where its methods return awaitables."""

        async def awaited() -> T:
            return await call()

        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(awaited(), loop.asyncio_loop)

    def tell_workers(self, function: Callable[..., Any], *args: Any, patience: float) -> None:
        """Best effort: a worker that is cut off or dying must not hold up the others."""
        if self.client.status == "running":
            told = self.in_background(lambda: self.client.run(function, *args, on_error="ignore"))
            concurrent.futures.wait([told], patience)

    def check(self, wait: float = 0) -> None:
        """Raise ClusterError if the cluster can no longer serve the study."""
        while not self._losses.empty():
            self.on_loss(self._losses.get())
        if wait and self.client.status == "running":
            self._look_again(after=0)
            concurrent.futures.wait([self._looking], wait)
        self._look_again(after=LOOK_SECONDS)
        patience = self.endpoint.patience
        silent = time.monotonic() - self._asked > SILENCE_SECONDS and not self._looking.done()
        if self.client.status != "running" or silent:
            raise self.lost()
        if patience is not None and self._heard - self._staffed > patience:
            raise ClusterError(
                f"The Dask scheduler at {self._address} has had no worker for {patience:g} s."
            )

    def lost(self) -> ClusterError:
        return ClusterError(f"Lost the connection to the Dask scheduler at {self._address}.")

    @property
    def _address(self) -> str:
        return redact(self.endpoint.address)

    def _look_again(self, after: float) -> None:
        if not self._looking.done():
            return
        error = None if self._looking.cancelled() else self._looking.exception()
        if isinstance(error, ClusterError):
            raise error
        if time.monotonic() - self._asked >= after:
            self._asked = time.monotonic()
            self._looking = self.in_background(self._look)

    async def _look(self) -> None:
        threads = await self.client.nthreads()
        self._heard = time.monotonic()
        self.slots = sum(threads.values())
        if threads:
            self._staffed = self._heard
        if new := sorted(set(threads) - self._vetted):
            self._vetted.update(new)
            await asyncio.wait_for(self._vet(new), CONNECT_SECONDS)

    async def _vet(self, addresses: list[str]) -> None:
        # A function of the standard library, which a worker without hubgrid can run too.
        versions = await self.client.run(
            importlib.metadata.version, "hubgrid", workers=addresses, on_error="return"
        )
        for address, version in versions.items():
            if isinstance(version, importlib.metadata.PackageNotFoundError):
                version = "(not installed)"
            if isinstance(version, str) and version != version_of("hubgrid"):
                known = (await self.client.scheduler.identity(n_workers=-1))["workers"]
                worker = describe_worker(known.get(address, {}).get("name", address), address)
                raise version_refusal(worker, version, version_of("hubgrid"))


@contextlib.contextmanager
def connect(endpoint: Endpoint) -> Iterator[Connection]:
    """Connect to the scheduler, or raise ClusterError."""
    try:
        client = Client(
            endpoint.address,
            security=endpoint.security,
            set_as_default=False,
            timeout=CONNECT_SECONDS,
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        address = redact(endpoint.address)
        cause = str(error.__cause__ or error).replace(endpoint.address, address).splitlines()
        raise ClusterError(
            f"Cannot connect to the Dask scheduler at {address}: {''.join(cause[:1])}"
        ) from None
    try:
        connection = Connection(client, endpoint)
        connection.check(wait=CONNECT_SECONDS)
        yield connection
    finally:
        with contextlib.suppress(OSError, concurrent.futures.CancelledError):
            client.close(timeout=3)
