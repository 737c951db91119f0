"""The recipe in deploy/slurm, on a real SLURM."""

import json
import re
import shutil
import tomllib

import pytest

from drills.rig.processes import wait_for
from drills.rig.slurm import ask, jobs, start_slurm
from drills.rig.studies import (
    DEPLOY,
    answers,
    finished,
    gated_runs,
    undisturbed,
    wait_for_more,
    write_namesakes,
    write_study,
)

ALIVE = "pending,running,completing"


@pytest.fixture
def recipe(processes, monkeypatch):
    start_slurm(processes, monkeypatch)
    study = tomllib.loads((DEPLOY / "slurm" / "study.toml").read_text())
    study["cluster"]["interface"] = "lo"  # or Dask looks for the route to the internet
    return study


def test_a_study_scales_up_outlives_its_jobs_and_leaves_none(
    processes, recipe, tmp_path, cluster, shared_prefect, monkeypatch
):
    folder = tmp_path / "my studies"
    folder.mkdir()
    study = recipe | {"batch": 2}
    store = write_study(folder / "study.toml", study).with_suffix(".zarr")
    shutil.copy(DEPLOY / "slurm" / "run.sbatch", folder)
    command = ("sbatch", "--wait", f"--output={tmp_path}/flow.out", "run.sbatch", "study.toml")
    flow = processes.start(*command, cwd=folder)

    wait_for(lambda: len(jobs("hubgrid", "running")) == 2, "two jobs", flow, every=0.5)
    wait_for_more(store, 0, flow)
    pre_empted = jobs("hubgrid", "running")
    ask("scancel", *pre_empted)
    flow.ends_with(0)

    output = (tmp_path / "flow.out").read_text()
    assert re.search("Dask scheduler: tls://", output)
    assert "Traceback" not in output
    assert set(jobs("hubgrid")) > set(pre_empted)
    wait_for(lambda: not jobs("hubgrid", ALIVE), "the jobs to end", every=0.5, patience=60)
    assert not list(folder.glob(".hubgrid-tls-*"))
    monkeypatch.setenv("PREFECT_API_URL", shared_prefect.url)
    assert answers(store) == undisturbed(processes, study, cluster)


def test_scancel_of_the_flow_leaves_no_job_or_key_and_loses_no_finished_run(
    processes, recipe, tmp_path
):
    """Also with a plug-in, and beside a user's modules that have our packages' names."""
    write_namesakes(tmp_path)
    study = gated_runs(tmp_path, batch=4) | {"cluster": recipe["cluster"]}
    # One job runs; the other asks for more processors than are left, and stays queued.
    del study["cluster"]["max_workers"]
    study["cluster"] |= {"workers": 2, "options": {"job_cpu": 5}}
    store = write_study(tmp_path / "study.toml", study).with_suffix(".zarr")
    script = (DEPLOY / "slurm" / "run.sbatch").read_text()
    (tmp_path / "run.sbatch").write_text(script.replace("hubgrid compile", "true"))
    flow = processes.start("sbatch", "--wait", "--output=flow.out", "run.sbatch", "study.toml")

    wait_for((tmp_path / "open.waiting").exists, "two finished runs in a batch", flow)
    assert finished(store) == 0
    assert jobs("hubgrid", "pending")
    assert list(tmp_path.glob(".hubgrid-tls-*"))
    ask("scancel", *jobs("hubgrid-flow", "running"))
    wait_for(lambda: not jobs("hubgrid-flow", ALIVE), "the flow to end", every=0.5, patience=60)

    wait_for(lambda: not jobs("hubgrid", ALIVE), "the jobs to end", every=0.5, patience=20)
    assert not list(tmp_path.glob(".hubgrid-tls-*"))
    assert len(answers(store)) == 2
    assert json.loads((store / "_lock/zarr.json").read_text())["attributes"]["writer"] is None
    output = (tmp_path / "flow.out").read_text()
    assert "which are stored" in output
    assert "the wrong module" not in output


@pytest.mark.usefixtures("prefect")
def test_a_job_that_slurm_refuses_ends_the_study_with_the_reason(processes, recipe, tmp_path):
    recipe["cluster"]["queue"] = "nowhere"
    flow = processes.start("hubgrid", "run", write_study(tmp_path / "study.toml", recipe))
    output = flow.ends_with(2)
    assert "Cannot submit a slurm job: sbatch: error: invalid partition" in output
    assert "Traceback" not in output
