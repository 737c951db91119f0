"""The store under a real study: a reader beside it, a second writer, and S3."""

# ruff: noqa: F401, F811  (fixtures are imported)
import numpy as np
import pytest
import xarray as xr

import hubgrid
from drills.rig.processes import wait_for
from drills.rig.studies import (
    answers,
    finished,
    short_runs,
    undisturbed,
    wait_for_more,
    write_study,
)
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
