"""The process that holds a local cluster: its scheduler, and the nannies of its workers."""

import asyncio
import os
import sys
from typing import Any

from flows.processes import LOOPBACK, announce, end_own_group, long_lived_imports, when_orphaned

SETTINGS = {
    # Solving happens in child processes: sampling these ones would only take cores from it.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.work-stealing-interval": "200ms",
}


def _start_method() -> str:
    """On Linux the workers fork from one process that has done their imports, once."""
    if sys.platform != "linux" or not hasattr(os, "fork"):
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(["flows.clusters.preload"])
    forkserver.ensure_running()
    return "forkserver"


class _DashboardOnDemand:
    """Bokeh is slow to load, so the dashboard starts when somebody first asks for it."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def find_handler(self, request: object, **_: object) -> None:
        if scheduler := self._scheduler:
            from distributed.dashboard.scheduler import connect

            self._scheduler = None
            # This adds the dashboard after us, where the search for a handler goes on.
            connect(scheduler.http_application, scheduler.http_server, scheduler)


async def _start(workers: int, start_method: str) -> Any:
    import dask
    from distributed import LocalCluster

    dask.config.set({**SETTINGS, "distributed.worker.multiprocessing-method": start_method})
    return await LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        asynchronous=True,
    )


async def _serve(workers: int, start_method: str) -> None:
    with long_lived_imports():
        cluster = await _start(workers, start_method)
    cluster.scheduler.http_application.add_application(_DashboardOnDemand(cluster.scheduler))
    port = cluster.scheduler.http_server.port
    announce(address=cluster.scheduler_address, dashboard=f"http://{LOOPBACK}:{port}/status")
    await cluster.scheduler.finished()


if __name__ == "__main__":
    when_orphaned(end_own_group)
    asyncio.run(_serve(int(sys.argv[1]), _start_method()))
    end_own_group()
