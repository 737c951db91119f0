"""A GA's islands, spread over Dask workers.

Epochs are Dask tasks, so that migrants pass from worker to worker as their dependencies.
"""

import asyncio
import itertools
import math
import pickle
import random
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from flows.clusters.local import client_for
from flows.worker.admission import require_version, version_of
from hubtasks.clock import Clock, off_the_clock
from hubtasks.ga.island import Job

WORKER_WAIT_SECONDS = 60
LONG_RUN_SECONDS = 2.0
LONG_CALL_SECONDS = 0.05
"""Below this mean for an epoch, Dask's cost for a task eats the gain."""
CHECKPOINT_SECONDS = 60.0
"""Dask replays the ancestors of what a dead worker held. This bounds how far they reach back."""


@dataclass(eq=False)
class Handle:
    """The result of an epoch: a value here, or a future on a worker."""

    value: Any = None
    future: Any = None
    since: float = math.inf
    """When the oldest task that the value descends from was submitted."""


@dataclass(frozen=True)
class Home:
    """The worker whose slot the GA's driver holds, until it only waits for epochs."""

    worker: str
    free_slot: Callable[[], None]


class OnWorkers:
    """The GA's `Placement`. With `only_if_long`, it works in process until a run proves long."""

    def __init__(
        self,
        connect: Callable[[], Any],
        islands: int,
        only_if_long: bool = False,
        home: Home | None = None,
    ) -> None:
        self.lookahead = 1
        self._connect, self._islands, self._only_if_long = connect, islands, only_if_long
        self._home = home
        self._client: Any = None
        self._hosts: list[str] = []
        self._shared: list[Handle] = []
        self._submitted: list[Any] = []
        self._calls = 0
        self._next_look = LONG_RUN_SECONDS
        self._order = itertools.count()
        self._token = uuid.uuid4().hex

    def __enter__(self) -> "OnWorkers":
        return self

    def __exit__(self, *_: object) -> None:
        unfinished = [future for future in self._submitted if not future.done()]
        if unfinished and self._client.status == "running":
            self._client.cancel(unfinished)
        self._submitted, self._shared = [], []

    def share(self, value: Any) -> Handle:
        self._clock = Clock()
        self._shared.append(Handle(value))
        return self._shared[-1]

    def submit(self, island: int, function: Callable[..., Any], *arguments: Any) -> Handle:
        if not self._hosts and self._worth_spreading():
            self._spread()
        if not self._hosts:
            self._calls += 1
            return Handle(function(*(_value(argument) for argument in arguments)))
        handles = [argument for argument in arguments if isinstance(argument, Handle)]
        now = time.monotonic()
        self._fetch([handle for handle in handles if now - handle.since > CHECKPOINT_SECONDS])
        future = self._task(island, function, *(_for_dask(argument) for argument in arguments))
        return Handle(future=future, since=min([now, *(handle.since for handle in handles)]))

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        self._fetch([handle for handle in handles if handle.future is not None])
        self._submitted = [future for future in self._submitted if not future.done()]
        return [handle.value for handle in handles]

    def _worth_spreading(self) -> bool:
        if not self._only_if_long:
            return True
        long_enough = max(self._next_look, LONG_CALL_SECONDS * self._calls)
        return self._islands > 1 and self._clock.elapsed > long_enough

    def _spread(self) -> None:
        self._next_look = 2 * self._clock.elapsed
        home, job = self._home, self._shared[0].value
        with off_the_clock():
            self._client = self._client or self._connect()
            self._hosts = prepared_hosts(
                self._client, self._islands, job, self._only_if_long, home.worker if home else None
            )
        if not self._hosts:
            return
        if home:
            home.free_slot()
        self._send_shared()

    def _send_shared(self) -> None:
        """As tasks, against Dask's advice: scattered data would be lost with its worker."""
        import dask

        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            for handle in self._shared:
                handle.future = self._task(0, pickle.loads, pickle.dumps(handle.value))

    def _task(self, island: int, function: Callable[..., Any], *arguments: Any) -> Any:
        order = next(self._order)
        future = self._client.submit(
            function,
            *arguments,
            key=(f"{function.__name__}-{self._token}", island, order),
            workers=[self._hosts[island % len(self._hosts)]],
            allow_other_workers=True,
            priority=10**12 - order,  # first come, first served, and ahead of waiting batches
        )
        self._submitted.append(future)
        return future

    def _fetch(self, handles: list[Handle]) -> None:
        if handles:
            values = self._client.gather([handle.future for handle in handles])
            for handle, value in zip(handles, values, strict=True):
                handle.value, handle.future, handle.since = value, None, math.inf


def _value(argument: Any) -> Any:
    return argument.value if isinstance(argument, Handle) else argument


def _for_dask(argument: Any) -> Any:
    if isinstance(argument, Handle) and argument.future is not None:
        return argument.future
    return _value(argument)


def prepared_hosts(
    client: Any, islands: int, job: Job, only_idle: bool, home: str | None
) -> list[str]:
    """A worker's address for each slot to use, the least busy first; none if not worth it."""
    client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
    loads = _answers(client.run(_load, on_error="return"))
    slots = [
        (slot < busy - (address == home), slot, random.random(), address)
        for address, (threads, busy) in loads.items()
        for slot in range(threads)
    ]
    hosts = [address for taken, *_, address in sorted(slots) if not (only_idle and taken)][:islands]
    if len(hosts) < (2 if only_idle else 1):
        return []
    arguments = (job.model, job.method, version_of("hubgrid"))
    _answers(client.run(_prepare, *arguments, workers=list(set(hosts)), on_error="return"))
    return hosts


def _answers(replies: dict[str, Any]) -> dict[str, Any]:
    """Without those of workers that have just left."""
    for reply in replies.values():
        if isinstance(reply, Exception) and not isinstance(reply, OSError):
            raise reply
    return {address: reply for address, reply in replies.items() if not isinstance(reply, OSError)}


def _load(dask_worker: Any) -> tuple[int, int]:
    return dask_worker.state.nthreads, len(dask_worker.state.executing)


async def _prepare(model: str, method: str, version: str, dask_worker: Any) -> None:
    require_version(version, dask_worker)
    await asyncio.to_thread(_warm_up, model, method)


def _warm_up(model: str, method: str) -> None:
    from hubtasks.solving import warm_up

    warm_up(model, method)


@contextmanager
def on_workers(islands: int) -> Iterator[OnWorkers]:
    """A placement on the current Dask client, or else on a local cluster of its own."""
    with ExitStack() as stack:
        placement = OnWorkers(lambda: stack.enter_context(client_for(islands)), islands)
        with placement:
            yield placement
