"""The store under a real study: a reader beside it, a second writer, and S3."""

# ruff: noqa: F401, F811  (fixtures are imported)
import itertools
import sys
import time

import numpy as np
import pytest
import xarray as xr

import hubgrid
from drills.rig.processes import wait_for
from drills.rig.studies import (
    answers,
    finished,
    gated_runs,
    short_runs,
    undisturbed,
    wait_for_more,
    write_study,
)
from tests.support.proxy import Proxy
from tests.support.s3 import bucket, s3_server

pytestmark = pytest.mark.usefixtures("prefect")


def count_whole_cells(data):
    done = data.status.values > 0
    assert np.isfinite(data.objective.values[done]).all()
    assert all(data.design.values[done])
    assert all(data.provenance.values[done])
    assert (data.hub_of.values[done][:, 0] >= 0).all()
    return int(done.sum())


def test_readers_see_only_whole_cells_and_a_second_writer_is_refused(processes, cluster, tmp_path):
    path, store = (
        write_study(tmp_path / "study.toml", short_runs(seeds=100)),
        tmp_path / "study.zarr",
    )
    command = ("hubgrid", "run", path, "--scheduler", cluster.address)
    flow = processes.start(*command)
    wait_for_more(store, 0, flow)
    second, status = processes.start(*command), processes.start("hubgrid", "status", path)
    counts = set()
    while flow.poll() is None:
        counts.add(count_whole_cells(hubgrid.cube(hubgrid.open_results(store))))
        count_whole_cells(xr.open_zarr(store, group="median", consolidated=False, chunks=None))
    flow.ends_with(0)
    assert len(counts) > 3
    assert f"is being written by process {flow.pid} on localhost" in second.ends_with(2)
    assert f"Being written by process {flow.pid}" in status.ends_with(0)


def test_a_study_writes_to_s3_is_killed_and_resumes_with_more(processes, cluster, bucket, tmp_path):
    store, path = f"{bucket}/study.zarr", write_study(tmp_path / "study.toml", short_runs(seeds=50))
    command = ("hubgrid", "run", path, "--store", store, "--scheduler", cluster.address)
    flow = processes.start(*command)
    wait_for(lambda: finished(store), "the first cells", flow, every=0.5)
    flow.destroy()
    kept = answers(store)
    assert 0 < len(kept) < 1000

    study = short_runs(seeds=51) | {"batch": 100}
    write_study(path, study)
    assert f"{1020 - len(kept):,} runs in" in processes.run(*command)
    assert "nothing to solve" in processes.run(*command)
    assert kept.items() <= answers(store).items()
    assert answers(store) == undisturbed(processes, study, cluster)


ON_A_NODE = """
import fcntl, socket, sys
fcntl.flock = lambda descriptor, kind: None
socket.gethostname = lambda name=sys.argv.pop(1): name
from hubgrid.cli.main import main
sys.exit(main())
"""


def test_a_second_writer_is_refused_where_flock_excludes_nothing(processes, cluster, tmp_path):
    def on(node, *arguments):
        return processes.start(sys.executable, "-P", "-c", ON_A_NODE, node, *arguments)

    path = write_study(tmp_path / "study.toml", gated_runs(tmp_path, batch=1))
    command = ("run", path, "--scheduler", cluster.address)
    first = on("node1", *command)
    wait_for_more(tmp_path / "study.zarr", 0, first)
    for node in ("node2", "node1"):
        assert f"written by process {first.pid} on node1" in on(node, *command).ends_with(2)
    assert f"Being written by process {first.pid}" in on("node2", "status", path).ends_with(0)
    (tmp_path / "open").touch()
    first.ends_with(0)
    assert len(answers(tmp_path / "study.zarr")) == 4
    assert "nothing to solve" in on("node2", *command).ends_with(0)


def in_bursts(statuses, every, seconds):
    """From the first request on, and again after every so many, refuse all for a while."""
    statuses, passed = itertools.cycle(statuses), itertools.count()
    status, until = None, 0.0

    def interfere(request):
        nonlocal status, until
        if time.monotonic() > until and next(passed) % every == 0:
            status, until = next(statuses), time.monotonic() + seconds
        refused = time.monotonic() < until and (status != 409 or request.command == "PUT")
        return status if refused else None

    return interfere


def test_a_study_finishes_through_bursts_of_409_429_and_503(
    processes, cluster, prefect, bucket, s3_server, tmp_path
):
    study, store = short_runs(seeds=2), f"{bucket}/study.zarr"
    path = write_study(tmp_path / "study.toml", study)
    with (
        Proxy(s3_server, in_bursts([503, 409, 429, 409], 60, 2.5), retry_after="1") as s3,
        Proxy(prefect.url, in_bursts([429], 6, 2.5), retry_after="2") as api,
    ):
        busy = {"AWS_ENDPOINT_URL": s3.url, "PREFECT_API_URL": f"{api.url}/api"}
        command = ("hubgrid", "run", path, "--store", store, "--scheduler", cluster.address)
        output = processes.run(*command, environment=busy)
    assert set(s3.refused) == {409, 429, 503}
    assert len(api.refused) > 2
    assert answers(store) == undisturbed(processes, study, cluster)
    [run] = prefect.post("flow_runs/filter", flow_runs={"id": {"any_": [flow_run_in(output)]}})
    assert run["state_type"] == "COMPLETED"


def flow_run_in(output):
    return output.partition("/runs/flow-run/")[2].split()[0]
