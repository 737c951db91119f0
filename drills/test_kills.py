"""kill -9 of each part in turn, a Prefect restart and a full disk: nothing stored is lost."""

import contextlib
import os
import random
import signal
import time

import pytest

from drills.rig.processes import is_running, wait_for
from drills.rig.sandbox import shell
from drills.rig.services import Cluster, executing
from drills.rig.studies import (
    EPOCH_TASK,
    answers,
    finished,
    island_runs,
    resumes_to_undisturbed,
    short_runs,
    undisturbed,
    wait_for_more,
    write_study,
)
from store.reader import StoreReader

KILLS = 20
pytestmark = pytest.mark.usefixtures("prefect")


def under_way(processes, study, *options, folder=None):
    """The study's file, store and flow, once the first cells are stored."""
    path = write_study((folder or processes.folder) / "study.toml", study)
    flow = processes.start("hubgrid", "run", path, *options)
    wait_for_more(path.with_suffix(".zarr"), 0, flow)
    return path, path.with_suffix(".zarr"), flow


def test_the_flow_is_killed_at_twenty_random_moments(processes, cluster, tmp_path):
    """The study gains values each time, and once an axis, so kills fall in growths too."""
    seed = int(os.environ.get("DRILL_SEED", random.randrange(10**6)))
    print(f"DRILL_SEED={seed}")
    chance, store, kept = random.Random(seed), tmp_path / "study.zarr", {}
    for round in range(KILLS):
        axes = {"alpha": [0.75, 0.5]} if round >= KILLS // 2 else {}
        study = short_runs(seeds=30 + 4 * round, **axes)
        path = write_study(tmp_path / "study.toml", study)
        flow = processes.start("hubgrid", "run", path, "--scheduler", cluster.address)
        holder = StoreReader(store, missing_ok=True).backend.holder
        wait_for(holder, "the lock", flow, every=0.002)
        if round % (KILLS // 2) == 0 or chance.random() < 0.3:
            time.sleep(chance.uniform(0, 0.05))  # in the creation or the growth
        elif chance.random() < 0.2:
            time.sleep(chance.uniform(0, 3))  # in the start of the flow
        else:
            wait_for_more(store, len(kept), flow)
            time.sleep(chance.uniform(0, 1.2))  # in the work, or in the next write
        flow.kill()
        flow.ends_with(-signal.SIGKILL)
        now = answers(store)
        assert kept.items() <= now.items()
        kept = now
    assert kept
    resumes_to_undisturbed(processes, path, study, cluster)


def test_a_killed_flow_leaves_neither_its_server_nor_its_cluster(processes, cluster, monkeypatch):
    study = short_runs(seeds=30)
    with monkeypatch.context() as patch:
        patch.delenv("PREFECT_API_URL")
        path, _, flow = under_way(processes, study, "--workers", 2)
    family = flow.descendants()
    assert len(family) > 4
    flow.kill()
    wait_for(lambda: not any(map(is_running, family)), "its processes to end", patience=60)
    resumes_to_undisturbed(processes, path, study, cluster)


@pytest.mark.parametrize(
    ("study", "task"),
    [(short_runs(seeds=50), "solve"), (island_runs(seeds=4), EPOCH_TASK)],
    ids=["mid-batch", "mid-epoch"],
)
def test_the_study_completes_though_workers_are_killed(processes, cluster, study, task):
    def busy_worker():
        at_work = executing(cluster.client)
        return next((pid for pid, names in at_work if any(task in name for name in names)), None)

    path = write_study(processes.folder / "study.toml", study)
    store = path.with_suffix(".zarr")
    flow = processes.start("hubgrid", "run", path, "--scheduler", cluster.address)
    for _ in range(2):
        wait_for_more(store, finished(store), flow)
        os.kill(wait_for(busy_worker, f"a worker in {task}", flow, every=0.01), signal.SIGKILL)
    flow.ends_with(0)
    cluster.wait_for_workers()
    assert answers(store) == undisturbed(processes, study, cluster)


def test_a_killed_scheduler_ends_the_flow_with_a_message(processes, cluster):
    study = short_runs(seeds=30)
    with Cluster(processes) as doomed:
        path, _, flow = under_way(processes, study, "--scheduler", doomed.address)
        doomed.client.close()
        doomed.scheduler.kill()
        output = flow.ends_with(2)
    assert f"Lost the connection to the Dask scheduler at {doomed.address}" in output
    assert "Traceback" not in output
    resumes_to_undisturbed(processes, path, study, cluster)


def test_the_study_goes_on_while_the_prefect_server_restarts(processes, cluster, prefect):
    study = short_runs(seeds=50)
    _, store, flow = under_way(processes, study, "--scheduler", cluster.address)
    prefect.process.destroy()
    try:
        wait_for_more(store, finished(store) + 50, flow)
    finally:
        prefect.start()
    flow.ends_with(0)
    assert answers(store) == undisturbed(processes, study, cluster)


def test_a_full_disk_ends_the_flow_with_a_message(processes, cluster, tmp_path):
    disk, study = tmp_path / "disk", short_runs(seeds=30)
    disk.mkdir()
    shell(f"mount -t tmpfs -o size=8m none {disk}")
    path, store, flow = under_way(processes, study, "--scheduler", cluster.address, folder=disk)
    with (disk / "ballast").open("wb", buffering=0) as ballast:
        while flow.poll() is None:
            with contextlib.suppress(OSError):
                ballast.write(bytes(2**23))
            time.sleep(0.05)
    output = flow.ends_with(2)
    assert "No space left on device" in output
    assert "Traceback" not in output
    assert 0 < len(answers(store)) < 600
    (disk / "ballast").unlink()
    resumes_to_undisturbed(processes, path, study, cluster)
