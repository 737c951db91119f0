import subprocess
import sys

import pytest

from hubgrid.cli.main import main


def test_a_wrong_model_and_an_unusable_cache_are_named(tmp_path, monkeypatch, capsys):
    assert main(["compile", "medain"]) == 2
    assert "Did you mean 'median'" in capsys.readouterr().err
    (tmp_path / "file").touch()
    monkeypatch.setenv("HUBGRID_CACHE", str(tmp_path / "file"))
    assert main(["compile"]) == 2
    assert "set HUBGRID_CACHE" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("model", ["median", "center"])
def test_after_compile_a_solve_compiles_nothing(model, tmp_path, monkeypatch):
    def hubgrid(*arguments):
        command = [sys.executable, "-m", "hubgrid", *arguments]
        return subprocess.run(command, check=True, capture_output=True, text=True).stderr

    monkeypatch.setenv("HUBGRID_CACHE", str(tmp_path))
    assert "compiling" in hubgrid("compile", model)
    variants = [("--method", "exact"), ("--method", "ga")]
    for variant in variants + [("--set", "allocation=multiple")] * (model == "median"):
        options = ("--n", "40", "--p", "4", *variant)
        assert "compiling" not in hubgrid("solve", model, "cities:IR", *options)
