"""What must work on a laptop. The workflow runs the `natively` cases on all three systems."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

CHECKOUT = Path(__file__).parents[1]
STUDY = """
plugins = ["first.py"]
ga = { islands = 1, population = 4, generations = 2 }
[grid]
model = "median"
network = "random"
method = ["ga", "first"]
n = 8
p = [2, 3]
"""
PLUGIN = """
import hubgrid

@hubgrid.method
def first(problem, run):
    return dict(hub_of=[min(i, problem.settings["p"] - 1) for i in range(8)])
"""
LOCKING = """
import sys
import hubgrid, flows.session
from store import portability
from store.reader import StoreReader
from store.writer import StoreWriter
from tests.support.stores import complete, make_spec

if sys.argv[2] == "without_posix":
    assert portability.fcntl is None
with StoreWriter(sys.argv[1]):
    assert StoreReader(sys.argv[1]).backend.holder().pid
    try:
        StoreWriter(sys.argv[1]).__enter__()
    except hubgrid.StoreError as error:
        print(error)
assert StoreReader(sys.argv[1]).backend.holder() is None
assert complete(sys.argv[1], make_spec({"p": [2, 3]})) == 2
assert complete(sys.argv[1], make_spec({"p": [2, 3, 4]})) == 1
"""


def python(system, folder, *arguments):
    path = [CHECKOUT / "tests/support/without_posix"] * (system == "without_posix") + [CHECKOUT]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, path)), "HUBGRID_HOME": str(folder)}
    ended = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=900,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


@pytest.mark.parametrize("system", ["without_posix", "natively"])
def test_a_store_is_locked_written_and_grown(system, tmp_path):
    assert "is being written by" in python(system, tmp_path, "-c", LOCKING, "a.zarr", system)


@pytest.mark.slow
@pytest.mark.parametrize("system", ["without_posix", "natively"])
def test_solve_run_and_report_work_beside_a_users_own_flows_py(system, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "first.py").write_text(PLUGIN)
    for name in ("flows", "instances", "store", "hubtasks"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")

    def hubgrid(*arguments):
        return python(system, tmp_path, "-m", "hubgrid", *arguments)

    assert "optimal" in hubgrid("solve", "median", "random", "--n", "8", "--p", "2")
    assert "4 feasible" in hubgrid("run", "study.toml", "--workers", "1")
    homes = [process.info["cwd"] for process in psutil.process_iter(["cwd"])]
    assert str(tmp_path) not in homes
    assert "no mismatch" in hubgrid("verify", "study.zarr")
    hubgrid("report", "study.zarr")
    assert list(tmp_path.glob("*.html"))
