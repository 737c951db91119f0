"""`make test-install`: each way of installing runs the demo from outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parent.parent
PACKAGES = ("hubgrid", "flows", "store", "hubtasks", "instances")


def wheel(folder):
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, CHECKOUT], check=True)
    built = next(folder.glob("*.whl"))
    tracked = subprocess.check_output(["git", "ls-files", *PACKAGES], cwd=CHECKOUT, text=True)
    with zipfile.ZipFile(built) as archive:
        assert {*tracked.split(), *(f"{p}/py.typed" for p in PACKAGES)} <= set(archive.namelist())
    return built


def git_url(folder):
    return f"git+{CHECKOUT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_runs_the_demo(source, tmp_path):
    environment = {**os.environ, "HUBGRID_HOME": str(tmp_path / "home")}
    programs = tmp_path / "venv" / "bin"

    def run(*command):
        subprocess.run(command, check=True, cwd=tmp_path, env=environment)

    run(sys.executable, "-m", "venv", "venv")
    run(programs / "pip", "install", "-qc", CHECKOUT / "constraints.txt", source(tmp_path))
    shutil.copy(CHECKOUT / "examples" / "demo.toml", tmp_path)
    run(programs / "hubgrid", "run", "demo.toml", "--store", "demo.zarr")
    run(programs / "hubgrid", "verify", "demo.zarr")
    run(programs / "hubgrid", "report", "demo.zarr")
    assert list(tmp_path.glob("*.html"))
