"""`hubgrid tune`, from the study file to the block that it prints."""

import tomllib

import numpy as np
import pytest

import hubgrid
from hubgrid.cli.main import main
from hubgrid.tuning.experiment import Experiment
from tests.support.services import services  # noqa: F401

GRID = '[grid]\nmodel = "median"\nnetwork = "random"\nn = 12\n'


def study_file(folder, text):
    path = folder / "study.toml"
    path.write_text(text)
    return str(path)


def test_tuning_runs_only_its_points_confirms_and_resumes(services, tmp_path, capsys):  # noqa: F811
    axes = 'p = [3, 13]\nseed = [0, 1]\n"ga.population" = [2, 6]\n"ga.stall" = [1, 5]\n'
    axes += '"ga.mutation" = [0.2, 0.9]\nmethod = ["exact", "ga", "paper"]\n'
    study = study_file(tmp_path, f"{GRID}{axes}[ga]\nislands = 1\n")
    command = ["tune", study, "--scheduler", services.scheduler]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert "(points: 15, instances: 1, seeds: 2)" in printed
    assert "ANOVA of speed" in printed
    assert "Confirmation on fresh seeds, 10 runs each" in printed

    block = tomllib.loads(printed[printed.index("[ga]") :])["ga"]
    assert list(block) == ["islands", "population", "stall", "mutation"]
    cube = hubgrid.open_results(tmp_path / "study-tuning.zarr")["median"].to_dataset()
    solved = cube["objective"].sel({"method": "ga"}).notnull()
    assert solved.sel(seed=[0, 1]).sum() == 15 * 2
    assert solved.sel(seed=slice(2, None)).sum() == 2 * 10
    tuned = {f"ga.{name}": value for name, value in block.items() if name != "islands"}
    cost, _, best = Experiment(study).read([tuned], [7])
    assert (
        cost[0, 0, 0] == hubgrid.solve("median", "random", "ga", n=12, seed=7, ga=block).objective
    )
    assert best[0] == pytest.approx(hubgrid.solve("median", "random", n=12).objective)
    assert np.isnan(best[1])

    assert main(command) == 0
    again = capsys.readouterr()
    assert again.out == printed
    assert "to do" not in again.err


@pytest.mark.parametrize(("design", "runs"), [("composite", 125), ("taguchi", 45)])
def test_a_dry_run_counts_and_writes_nothing(design, runs, tmp_path, capsys):
    assert main(["tune", study_file(tmp_path, GRID), "--design", design, "--dry-run"]) == 0
    assert f"{runs} runs to do" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_a_networks_files_are_found_beside_the_study(tmp_path, capsys):
    for name in ("flow", "distance"):
        np.savetxt(tmp_path / f"{name}.csv", 1 - np.eye(4), delimiter=",")
    text = '[grid]\nmodel = "median"\nnetwork = "mine"\n'
    text += '[networks.mine]\nflow = "flow.csv"\ndistance = "distance.csv"\n'
    assert main(["tune", study_file(tmp_path, text), "--dry-run"]) == 0
    assert "125 runs to do" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace('"median"', '["median", "center"]'), "one model, not 2"),
        (GRID + '"ga.population" = [2, 4, 6, 8]', "grid.ga.population needs its lowest"),
        (GRID + '"ga.population" = [2, 3]', "no value between 2 and 3"),
        (GRID + '"ga.population" = [2, 8]', "two settings or more"),
        (GRID + '"ga.stall" = [0, 8]', "0, which means no limit"),
        (GRID + '"ga.topology" = ["ring", "none", "complete"]', "use --design taguchi"),
        (GRID + '"ga.crossover" = [0.5, 2]', "grid.ga.crossover must be"),
    ],
)
def test_a_study_that_cannot_be_tuned_is_refused_with_the_reason(text, message, tmp_path, capsys):
    assert main(["tune", study_file(tmp_path, text)]) == 2
    assert message in capsys.readouterr().err


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setattr("hubgrid.cli.tune.find_spec", lambda name: None)
    assert main(["tune", "study.toml"]) == 2
    assert "pip install 'hubgrid[tune]'" in capsys.readouterr().err
