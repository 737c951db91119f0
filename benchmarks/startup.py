"""How soon things start, with warm caches and an existing Prefect database."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import Row, seconds
from benchmarks.studies import HUBGRID, WORKERS, command, scratch, write_study
from flows.processes import kill_group

STOCK_FLOW = f"""
from pathlib import Path
from prefect import flow, task
from prefect_dask import DaskTaskRunner

@task
def solve(seed):
    import hubgrid
    network = hubgrid.load_network("random", 10)
    return hubgrid.solve("median", network, method="ga", seed=seed).objective

cluster = dict(
    n_workers={WORKERS}, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
)

@flow(task_runner=DaskTaskRunner(cluster_kwargs=cluster))
def stock():
    Path("first").write_text(str(solve.submit(0).result()))

if __name__ == "__main__":
    stock()
"""


def measure(repeats: int) -> Iterator[Row]:
    def warm(once: Callable[[], float]) -> float:
        once()
        return statistics.median(once() for _ in range(repeats))

    with scratch() as folder:
        study = write_study(folder / "study.toml", {}, seed=[0, 1])
        stock, ours = warm(lambda: _stock_flow(folder)), warm(lambda: _study(study))
        yield Row(
            "a study's first result",
            "half the time of a stock Prefect flow on Dask",
            seconds(stock),
            seconds(ours),
            ours <= stock / 2,
        )
        for arguments, limit in (("--help", 0.3), ("solve median cab --p 3", 2.0)):
            line = [*HUBGRID, *arguments.split()]
            taken = warm(lambda line=line: command(line).seconds)  # type: ignore[misc]
            yield Row(f"`hubgrid {arguments}`", seconds(limit), "", seconds(taken), taken <= limit)
        unused = folder / "unused"
        idle = warm(lambda: command([*HUBGRID, "run", study], HUBGRID_HOME=str(unused)).seconds)
        no_server = not unused.exists()  # a server would keep its history there
        yield Row("a study with nothing pending", "starts no server", "", seconds(idle), no_server)


def _stock_flow(folder: Path) -> float:
    (folder / "stock.py").write_text(STOCK_FLOW)
    (folder / "first").unlink(missing_ok=True)
    return _until((folder / "first").exists, [sys.executable, "stock.py"], folder)


def _study(study: Path) -> float:
    store = study.with_suffix(".zarr")
    shutil.rmtree(store, ignore_errors=True)

    def first_is_stored() -> bool:
        return any(store.glob("median/status/c.*[0-9]"))  # a chunk, not a file being written

    return _until(first_is_stored, [*HUBGRID, "run", study, "--workers", WORKERS], study.parent)


def _until(happened: Callable[[], bool], arguments: list[Any], folder: Path) -> float:
    environment = {
        "PREFECT_HOME": str(folder / "stock"),
        # So that a slow first start is measured, not given up on.
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    }
    began = time.perf_counter()
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            list(map(str, arguments)),
            cwd=folder,
            env=os.environ | environment,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        while process.poll() is None and not happened():
            time.sleep(0.02)
        taken = time.perf_counter() - began
        if process.wait() or not happened():
            raise subprocess.SubprocessError((folder / "log").read_text())
        return taken
    finally:
        kill_group(process.pid)  # a stock flow's workers can leave their servers behind
