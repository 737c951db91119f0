"""The recipe in deploy/slurm, on a real SLURM."""

import re
import shutil
import tomllib

import pytest

from drills.rig.processes import wait_for
from drills.rig.slurm import ask, jobs, start_slurm
from drills.rig.studies import DEPLOY, answers, undisturbed, wait_for_more, write_study

ALIVE = "pending,running,completing"


@pytest.fixture
def recipe(processes, monkeypatch):
    start_slurm(processes, monkeypatch)
    return tomllib.loads((DEPLOY / "slurm" / "study.toml").read_text())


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


@pytest.mark.usefixtures("prefect")
def test_a_job_that_slurm_refuses_ends_the_study_with_the_reason(processes, recipe, tmp_path):
    recipe["cluster"]["queue"] = "nowhere"
    flow = processes.start("hubgrid", "run", write_study(tmp_path / "study.toml", recipe))
    output = flow.ends_with(2)
    assert "Cannot submit a slurm job: sbatch: error: invalid partition" in output
    assert "Traceback" not in output
