"""The script that each kind of job queue is sent. Only SLURM's is ever run, by the drills."""

import dask
import dask_jobqueue
import pytest

from flows.clusters.jobqueue import CLUSTER_CLASSES, cluster_arguments, walltime_warnings
from hubgrid.running import run
from tests.support.studies import study

TABLE = {"workers": 1, "cores": 4, "memory": "8GiB", "account": "hubs", "walltime": "04:30:00"}
pytestmark = pytest.mark.filterwarnings("ignore:OAR Job memory", "ignore:.*has been renamed")


def script(kind, **changes):
    arguments = cluster_arguments({"kind": kind, **TABLE, **changes}, None)
    del arguments["scheduler_options"]
    job = getattr(dask_jobqueue, CLUSTER_CLASSES[kind]).job_cls
    return job("tcp://127.0.0.1:1", name="worker", **arguments).job_script()


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["-A hubs", "-t 04:30:00", "--cpus-per-task=4", "--mem=8G"]),
        ("pbs", ["-A hubs", "walltime=04:30:00", "ncpus=4:mem=8192MB"]),
        ("moab", ["-A hubs", "walltime=04:30:00", "ncpus=4:mem=8192MB"]),
        ("sge", ["-P hubs", "h_rt=04:30:00", "-pe smp 4", "-l mem_free=2048M"]),
        ("lsf", ['-P "hubs"', "-W 04:30\n", "-n 4", "#BSUB -M"]),
        ("oar", ["--project hubs", "core=4,walltime=04:30:00"]),
        ("htcondor", ["accounting_group = hubs", "Status > 16200", "DaskWorkerCores = 4"]),
    ],
)
def test_a_job_asks_for_its_resources_and_keeps_the_sites_settings(kind, lines):
    site = {"job-script-prologue": ["module load site"], "worker-extra-args": ["--lifetime=4h"]}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        text = script(kind)
    ours = ["export OMP_NUM_THREADS=1", "--no-dashboard", "--nthreads 4", " -P -m distributed"]
    for line in [*lines, *ours, "module load site", "--lifetime=4h"]:
        assert line in text


def test_a_studys_options_replace_the_sites_and_older_names_count():
    with dask.config.set({"jobqueue.slurm.env-extra": ["module load site"]}):
        assert "module load site" in script("slurm")
        text = script("slurm", options={"job_script_prologue": ["mine"], "python": "python3.13"})
    assert "mine\npython3.13 -P -m" in text
    assert "module load site" not in text


def test_sge_leaves_cores_and_memory_to_a_site_that_names_them():
    site = {"job-extra-directives": ["-pe shared 4"], "resource-spec": "h_data=2G"}
    with dask.config.set({f"jobqueue.sge.{key}": value for key, value in site.items()}):
        text = script("sge")
    assert "-pe shared 4" in text
    assert "smp" not in text
    assert "mem_free" not in text


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        *((kind, None, 1800) for kind in ("slurm", "pbs", "sge", "lsf", "oar", "moab")),
        ("slurm", "90", 5400),
        ("slurm", "90:30", 5430),
        ("slurm", "1-2", 93600),
        ("slurm", "1-02:00:05", 93605),
        ("pbs", "900", 900),
        ("moab", "1:00:00:00", 86400),
        ("lsf", "2:30", 9000),
        ("lsf", "45", 2700),
        ("oar", "2", 7200),
        ("htcondor", "01:00:00", 3600),
    ],
)
def test_a_walltime_is_read_as_its_queue_reads_it(kind, walltime, seconds):
    table = {"kind": kind} | ({"walltime": walltime} if walltime else {})
    assert not walltime_warnings(table, seconds - 120)
    assert walltime_warnings(table, seconds - 119)


def test_a_dry_run_warns_of_a_time_limit_beyond_the_walltime(tmp_path):
    top = {"cluster": {"kind": "slurm", "workers": 1, "memory": "2GB"}}
    summary = run(study(top=top, time_limit=[60, 3600]), tmp_path / "a.zarr", dry_run=True)
    assert "walltime is 00:30:00, and time_limit is 3600 s" in str(summary)
    assert "walltime" not in str(run(study(top=top), tmp_path / "a.zarr", dry_run=True))
