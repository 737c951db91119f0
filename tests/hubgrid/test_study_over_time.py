"""A study through the life of a paper, on a real Prefect server and Dask cluster."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import hubgrid
from hubgrid.cli.main import main
from instances.loading import load_network
from tests.support.services import services  # noqa: F401

PLUGIN = """
import hubgrid

@hubgrid.method(seeded=False, proves=True)
def prover(problem, run):
    '''Proves the small instances at once, and the others if it has a minute.'''
    best = hubgrid.solve("median", problem.network, p=problem.settings["p"])
    share = 1 if problem.network.n == 5 or run.time_left > 60 else 0.37
    run.report({"hub_of": best.hub_of}, bound=share * best.objective)

@hubgrid.method
def guess(problem, run):
    p = problem.settings["p"]
    return {"hub_of": [k if k < p else HUB for k in range(problem.network.n)]}
"""
STUDY = """
name = "paper"
plugins = ["mine.py"]
time_limit = {limit}

[[grid]]
model = "median"
network = "{network}"
method = "prover"
n = 5
p = [2, 3]

[[grid]]
model = "median"
network = "{network}"
method = "prover"
n = 8
p = [4, 5]

[[grid]]
model = "median"
network = ["{network}", "random"]
method = "guess"
n = 8
p = 4
seed = {seeds}
time_limit = 30
"""


@pytest.mark.slow
def test_each_second_thought_solves_only_what_it_must(services, tmp_path, capsys):  # noqa: F811
    here, away = tmp_path / "here", tmp_path / "away"
    (here / "my net").mkdir(parents=True)
    store = here / "paper.zarr"

    def write_network(seed):
        network = load_network("random", 8, instance_seed=seed)
        np.savetxt(here / "my net" / "flow.csv", network.flow, delimiter=",")
        np.savetxt(here / "my net" / "distance.csv", network.distance, delimiter=",")

    def run(folder=here, limit=30, network="my net", seeds="[0, 1]", **options):
        (folder / "paper.toml").write_text(STUDY.format(limit=limit, network=network, seeds=seeds))
        summary = hubgrid.run(folder / "paper.toml", scheduler=services.scheduler, **options)
        assert not summary.failed, summary
        return summary

    def command(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    write_network(1)
    (here / "mine.py").write_text(f"HUB = 0\n{PLUGIN}")

    # An uneven grid leaves nothing pending.
    assert run().counts == {"optimal": 2, "feasible": 6}
    assert json.loads(command("status", store, "--json")[1])["models"]["median"]["pending"] == 0
    assert command("export", store, here / "short.tex")[0] == 0
    assert r"63\%" in (here / "short.tex").read_text()

    # More time goes to the two proofs that were cut short, and the method stays one method.
    summary = run(limit=600)
    assert (summary.runs, summary.counts) == (2, {"optimal": 4, "feasible": 4})
    table = hubgrid.analysis.table(hubgrid.open_results(store)["median"])
    assert table["method"].values.tolist() == ["guess", "prover"]
    assert table["proofs"].sel(algorithm="prover").sum() == 4
    assert table["proven_by"].values.tolist().count("prover") == 4

    # Another spelling of the path is the same network.
    assert run(limit=600, network="./my net/").runs == 0

    # One network's data is fixed.
    write_network(2)
    code, text = command("run", here / "paper.toml", "--dry-run")
    assert (code, "--redo 'network=my net'" in text) == (2, True)
    assert run(limit=600, redo="network=./my net/").runs == 4 + 2
    assert len(hubgrid.runs(store)) == 4 + 4
    assert len(hubgrid.runs(store / "_replaced_1")) == 4 + 2 + 2

    # The method is fixed.
    (here / "mine.py").write_text(f"HUB = 1\n{PLUGIN}")
    before, summary = hubgrid.runs(store, where={"method": "guess"}), run(limit=600)
    assert (summary.runs, "The source of guess has changed" in repr(summary)) == (0, True)
    assert run(limit=600, redo={"method": "guess"}).runs == 4
    assert "source of guess" not in repr(run(limit=600))
    after = hubgrid.runs(store, where={"method": "guess"})
    assert (after["objective"] != before["objective"]).all()

    # Half of the seeds are run on another machine, and come back zipped.
    shutil.copytree(here, away, ignore=shutil.ignore_patterns("*.zarr"))
    assert run(away, limit=600, seeds="[2, 3]").runs == 4 + 4
    zipped = shutil.make_archive(tmp_path / "theirs", "zip", away, "paper.zarr")
    assert command("merge", zipped, "-o", store)[0] == 0
    assert run(limit=600, seeds="[0, 1, 2, 3]").runs == 0
    runs = hubgrid.runs(store)
    assert runs["method"].value_counts().to_dict() == {"guess": 8, "prover": 4}
    assert hubgrid.verify(store).designs == 12
    assert hubgrid.verify(store)

    # The literature's values are matched, beaten or refuted, and prove nothing.
    best = runs.groupby(["network", "n", "p"], as_index=False)["objective"].min()
    best["objective"] *= [1, 1.1, 0.9, 1, 0.9]
    best.to_csv(here / "known.csv", index=False)
    (here / "mine.py").unlink()
    options = ("--known", here / "known.csv", "--without", "seed=3", "--table", "summary")
    code, text = command("export", here / "paper.toml", here / "table.csv", *options)
    assert (code, text.count("New record"), text.count("REFUTED")) == (0, 1, 1)
    rows = pd.read_csv(here / "table.csv").drop_duplicates(["network", "n", "p"])
    assert rows["known_status"].tolist() == [
        "matched", "new record", "refuted", "matched", "not reached",
    ]  # fmt: skip
    assert rows["reference_kind"].tolist() == ["optimum"] * 4 + ["best known"]
