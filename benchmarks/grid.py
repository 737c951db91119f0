"""What a grid costs beyond its runs, and how that grows with its size."""

import itertools
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import hubgrid
from benchmarks.harness import Row, seconds, timed
from benchmarks.studies import HUBGRID, WORKERS, Cost, command, scratch, write_study
from flows.clusters.local import LocalCluster
from flows.server.local import own_server

SHORT_RUNS = 10_000
EMPTY_TASKS = 100
RUNS_OF_A_SECOND = 120
MILLION_SEEDS = 1000
SHORT_GA = {"islands": 1, "population": 4, "generations": 1}
ALPHAS = np.linspace(0.1, 1, 10).round(2).tolist()
OPEN_AND_SELECT = """
import sys, hubgrid
cube = hubgrid.cube(hubgrid.open_results(sys.argv[1]))
assert cube.objective.sel(p=3, alpha=0.5).load().notnull().all()
"""

_stores = itertools.count()


def measure(repeats: int) -> Iterator[Row]:
    with scratch() as folder, LocalCluster(WORKERS) as cluster, own_server(port=0) as api:
        api.wait()
        scheduler = cluster.endpoint.address
        with api.in_use():
            _run(_short_study(folder, 100), scheduler)  # warms both workers
            yield _overhead(folder, scheduler, repeats)
            yield _busy(folder, scheduler)
            yield from _growth(folder, scheduler, api.url)
            yield from _million(folder, scheduler, repeats)


def _short_study(folder: Path, runs: int) -> Path:
    seeds = list(range(runs // 50))
    return write_study(folder / "short.toml", SHORT_GA, p=[2, 3, 4, 5, 6], alpha=ALPHAS, seed=seeds)


def _run(study: Path, scheduler: str) -> tuple[float, float]:
    """The seconds that the study took, and those that its runs spent solving."""
    store = study.with_name(f"{next(_stores)}.zarr")
    wall, summary = timed(lambda: hubgrid.run(study, store, scheduler=scheduler, progress=False))
    assert summary.counts.keys() == {"feasible"}, summary
    return wall, float(xr.open_zarr(store, group="median", consolidated=False).seconds.sum())


def _empty_task_seconds(scheduler: str, tasks: int) -> float:
    from prefect import flow, task
    from prefect.cache_policies import NO_CACHE
    from prefect_dask import DaskTaskRunner

    from flows.display import quiet_libraries

    @task(cache_policy=NO_CACHE, persist_result=False)
    def empty(number: int) -> int:
        return number

    @flow(task_runner=DaskTaskRunner(address=scheduler))
    def one_task_a_run() -> Any:
        empty.map(range(2 * WORKERS)).result()
        return timed(lambda: empty.map(range(tasks)).result())[0]

    with quiet_libraries():
        return float(one_task_a_run()) / tasks


def _overhead(folder: Path, scheduler: str, repeats: int) -> Row:
    study = _short_study(folder, SHORT_RUNS)
    task = statistics.median(_empty_task_seconds(scheduler, EMPTY_TASKS) for _ in range(repeats))
    times = [_run(study, scheduler) for _ in range(repeats)]
    ours = statistics.median(wall - solving / WORKERS for wall, solving in times) / SHORT_RUNS
    return Row(
        f"overhead a run, {SHORT_RUNS:,} short runs",
        "30× below one Prefect task a run",
        seconds(task),
        f"{seconds(ours)} ({task / ours:.0f}×)",
        task / ours >= 30,
    )


def _busy(folder: Path, scheduler: str) -> Row:
    endless = {"generations": 0, "stall": 0}
    seeds = list(range(RUNS_OF_A_SECOND))
    study = write_study(folder / "busy.toml", endless, "time_limit = 1", n=50, seed=seeds)
    wall, solving = _run(study, scheduler)
    busy = solving / (WORKERS * wall)
    what = f"workers busy, {RUNS_OF_A_SECOND} runs of a second"
    return Row(what, "at least 90%", "", f"{busy:.1%}", busy >= 0.9)


def _growth(folder: Path, scheduler: str, api: str) -> Iterator[Row]:
    def cost_of(runs: int) -> Cost:
        where = ["--store", folder / f"{next(_stores)}.zarr", "--scheduler", scheduler]
        study = _short_study(folder, runs)
        return command([*HUBGRID, "run", study, *where], PREFECT_API_URL=api)

    small, large = cost_of(SHORT_RUNS), cost_of(10 * SHORT_RUNS)
    few, many = small.seconds / SHORT_RUNS, large.seconds / (10 * SHORT_RUNS)
    sizes = f"{10 * SHORT_RUNS:,} runs against {SHORT_RUNS:,}"
    flat = "about flat (at most 1.25×)"
    yield Row(f"time a run, {sizes}", flat, seconds(few), seconds(many), many <= 1.25 * few)
    yield Row(
        f"the flow's memory, {sizes}",
        f"{flat}, under 1 GB",
        f"{small.peak_bytes / 1e6:.0f} MB",
        f"{large.peak_bytes / 1e6:.0f} MB",
        large.peak_bytes <= min(1.25 * small.peak_bytes, 1e9),
    )
    each = (large.processor_seconds - small.processor_seconds) / (9 * SHORT_RUNS)
    yield Row("the flow's processor time for each further run", "", "", seconds(each), None)


def _million(folder: Path, scheduler: str, repeats: int) -> Iterator[Row]:
    axes = {"n": list(range(11, 21)), "p": list(range(1, 11)), "alpha": ALPHAS}
    seeds = list(range(MILLION_SEEDS))
    cells = f"{1000 * MILLION_SEEDS:,} cells"
    study = write_study(folder / "million.toml", {}, seed=seeds, **axes)
    dry_run = [*HUBGRID, "run", study, "--dry-run"]
    planning = statistics.median(command(dry_run).seconds for _ in range(repeats))
    yield Row(f"`--dry-run`, {cells}", "under 5 s", "", seconds(planning), planning < 5)
    # A thousand proofs, each shown at every seed, fill every cell.
    study = write_study(folder / "million.toml", {}, method="exact", seed=seeds, **axes)
    store = hubgrid.run(study, scheduler=scheduler, progress=False).store
    reading = [sys.executable, "-c", OPEN_AND_SELECT, store]
    opening = statistics.median(command(reading).seconds for _ in range(repeats))
    what = f"open a cube of {cells} and select a slice, imports included"
    yield Row(what, "under 5 s", "", seconds(opening), opening < 5)
