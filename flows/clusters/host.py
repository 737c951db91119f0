"""The process that holds a local cluster: its scheduler, and the nannies of its workers."""

import asyncio
import sys

from flows.processes import LOOPBACK, announce, end_own_group, when_orphaned

SHARED_IMPORTS = ["distributed", "pandas", "prefect.main", "flows.worker.batch"]


def _start_method() -> str:
    """On Linux the workers fork from one process that has done their imports, once."""
    if sys.platform != "linux":
        return "spawn"
    from multiprocessing import forkserver

    forkserver.set_forkserver_preload(SHARED_IMPORTS)
    forkserver.ensure_running()
    return "forkserver"


async def _serve(workers: int, start_method: str) -> None:
    import dask
    from distributed import LocalCluster

    dask.config.set({"distributed.worker.multiprocessing-method": start_method})
    cluster = await LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,
        asynchronous=True,
    )
    port = cluster.scheduler.http_server.port
    announce(address=cluster.scheduler_address, dashboard=f"http://{LOOPBACK}:{port}/status")
    await cluster.scheduler.finished()


if __name__ == "__main__":
    when_orphaned(end_own_group)
    asyncio.run(_serve(int(sys.argv[1]), _start_method()))
    end_own_group()
