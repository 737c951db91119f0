"""Choosing the workers for a run's islands, and loading its kernels there."""

import asyncio
import random
from typing import Any

from flows.worker.admission import require_version, version_of
from hubtasks.ga.island import Job

WORKER_WAIT_SECONDS = 60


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
    from hubtasks.solve import warm_up

    warm_up(model, method)
