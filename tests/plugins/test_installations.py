"""Plug-ins of installed packages, and users' files that are named like our packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import hubgrid

ROOT = str(Path(hubgrid.__file__).parent.parent)


def python(folder, *arguments, path=()):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([*map(str, path), ROOT])}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_an_installed_package_registers_by_entry_point(tmp_path):
    site, record = tmp_path / "site", tmp_path / "site" / "mine-1.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[hubgrid.plugins]\nmine = mine\n")
    (site / "mine.py").write_text(
        "import hubgrid\n@hubgrid.method\ndef first(problem, run):\n"
        "    return {'hub_of': [0] * problem.network.n}\n"
    )
    command = ["-m", "hubgrid", "solve", "median", "random", "--p", "1", "--method", "first"]
    assert (
        "by first\n  status            feasible" in python(tmp_path, *command, path=[site]).stdout
    )


def test_users_files_do_not_disturb_the_command_line(tmp_path):
    for name in ("flows", "instances", "store"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')\n")
    assert python(tmp_path, "-m", "hubgrid", "init").returncode == 0
    assert "cells" in python(tmp_path, "-m", "hubgrid", "run", "study.toml", "--dry-run").stdout


@pytest.mark.parametrize(
    ("name", "use"), [("instances", "solve"), ("store", "open_results"), ("flows", "run")]
)
def test_a_script_is_told_which_file_hides_our_package(name, use, tmp_path):
    (tmp_path / f"{name}.py").write_text("")
    (tmp_path / "script.py").write_text(f"import hubgrid\nhubgrid.{use}('x')\n")
    last_line = python(tmp_path, "script.py").stderr.splitlines()[-1]
    assert f"{name}.py hides hubgrid's package" in last_line
    assert "rename" in last_line


def test_a_file_that_hides_nothing_in_use_is_left_alone(tmp_path):
    (tmp_path / "flows.py").write_text("import hubgrid\nprint(hubgrid.load_network('random').n)\n")
    assert python(tmp_path, "flows.py").stdout.strip().isdigit()
