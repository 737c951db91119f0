"""Several grids, longer time limits and redoing, with pretended runs."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr

import hubgrid
from flows.cells import FAILED
from flows.session import Session
from hubgrid.reading.progress import progress_of
from hubgrid.running import run
from tests.support.pretend import FEASIBLE, OPTIMAL, pretend
from tests.support.studies import stored, study


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def boxes(*grids, **top):
    return top | {"grid": [{"model": "median", "network": "random", **grid} for grid in grids]}


def pending(store):
    return progress_of(str(store))["models"]["median"]["pending"]


def test_only_the_cells_of_the_boxes_are_solved_and_an_overlap_once(store):
    source = boxes(
        {"n": 6, "p": [2, 3]}, {"n": [6, 9], "p": [3, 5], "alpha": [0.2, 0.4]}, alpha=0.4
    )
    assert pretend(source, store) == 2 + 8 - 1
    assert pending(store) == 0
    data = hubgrid.open_results(store)["median"]
    assert (data["asked"] == (data["status"] != 0)).all()
    assert data["asked"].sel(n=6, p=2).values.ravel().tolist() == [False, True]


def test_a_box_without_an_axis_lies_at_the_derived_default(store):
    assert pretend(boxes({"n": 6}, {"n": 6, "collection": 2.0}), store) == 2
    assert np.isnan(stored(store)["collection"].values).tolist() == [True, False]


def test_a_cell_is_pending_only_while_some_study_asks_for_it(store):
    pretend(study(name="small", n=6, p=[2, 3]), store)
    with Session(study(name="large", n=9, p=[5, 6, 7]), store) as session:
        session.open_store()
    assert pending(store) == 3
    pretend(study(name="large", n=9, p=5), store)
    assert pending(store) == 0


def proves_small_p(labels):
    return OPTIMAL if labels["p"] == 2 or labels.get("time_limit", 0) >= 600 else FEASIBLE


def test_a_longer_limit_waits_for_the_shorter_and_repeats_its_proofs(store):
    source = study(method=["exact", "ga"], p=[2, 3], seed=[0, 1], time_limit=[6000, 60, 600])
    assert pretend(source, store, proves_small_p) == (1 + 2) + 2 * 2 * 3
    exact = hubgrid.open_results(store)["median"].sel(algorithm="exact", n=8)
    exact = exact.to_dataset().squeeze()
    assert (~exact["repeat"]).sum("seed").values.tolist() == [[1, 0, 0], [1, 1, 0]]
    assert len(np.unique(exact["objective"].sel(p=2))) == 1
    assert len(hubgrid.runs(store, where={"method": "exact"})) == 3
    assert len(hubgrid.runs(store, where={"method": "exact", "time_limit": 6000})) == 2


def test_a_cell_that_fails_again_is_retried_once_a_call(store):
    source = study(method="exact", p=3, time_limit=[60, 600])
    assert pretend(source, store, FAILED) == 2
    assert pretend(source, store, FAILED, retry_failed=True) == 2


@pytest.mark.parametrize(
    ("redo", "runs"),
    [
        ("p=3", 1 + 2),
        (["p=3", "p=2.0", "algorithm=ga"], 4),
        ({"seed": 1}, 2 + 2),
        ("α=0.75", 6),
        ("model=median", 6),
    ],
)
def test_redo_solves_again_the_runs_that_show_at_those_cells(store, redo, runs):
    source = study(method=["exact", "ga"], p=[2, 3], seed=[0, 1])
    pretend(source, store)
    before = hubgrid.runs(store)["objective"]
    assert run(source, store, dry_run=True, redo=redo).runs == runs
    assert pretend(source, store, redo=redo) == runs
    assert (hubgrid.runs(store)["objective"] != before).sum() == runs
    assert hubgrid.runs(store / "_replaced_1")["objective"].isin(before).sum() == runs


def test_redo_leaves_the_cells_of_other_studies_and_no_proof_to_repeat(store):
    pretend(study(name="other", method="exact", n=6, p=2, time_limit=60), store, OPTIMAL)
    source = study(method="exact", p=2, time_limit=[60, 600])
    pretend(source, store, OPTIMAL)
    assert pretend(source, store, OPTIMAL, redo="time_limit=600") == 1
    assert pretend(source, store, OPTIMAL, redo="p=2") == 1
    assert hubgrid.runs(store)["n"].tolist() == [6, 8]


@pytest.mark.parametrize(
    ("redo", "message"),
    [("p", "AXIS=LABEL"), ("metod=ga", "Did you mean 'method'"), ("p=2,3", "one label at a time")],
)
def test_a_bad_redo_is_refused(store, redo, message):
    pretend(study(p=[2, 3]), store)
    with pytest.raises(hubgrid.InputError, match=message):
        run(study(p=[2, 3]), store, redo=redo)


def test_a_store_that_was_consolidated_shows_its_new_cells_to_plain_zarr(store):
    pretend(study(p=[2]), store)
    with pytest.warns(UserWarning, match="onsolidated"):
        zarr.consolidate_metadata(store)
    pretend(study(p=[2, 3]), store)
    assert zarr.open_group(store, mode="r")["median/objective"].size == 2
    assert xr.open_zarr(store, group="median", consolidated=False).sizes["p"] == 2
    assert json.loads((store / "zarr.json").read_text())["attributes"]["name"] == "test"


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ('p = "2:5"', "{ start = 2, stop = 5 }"),
        ("p = 2:5", "{ start = 2, stop = 5 }"),
        ('alpha = "0.2:0.8:0.2"', "stop = 0.8, step = 0.2"),
        ('n = "10, 20"', r"\[1, 2\]"),
        ("α = 0.5\nalpha = 0.5", "alpha is given twice"),
    ],
)
def test_a_near_miss_gets_a_hint(tmp_path, line, hint):
    path = tmp_path / "study.toml"
    path.write_text(f'[grid]\nmodel = "median"\nnetwork = "random"\n{line}', encoding="utf-8")
    with pytest.raises(hubgrid.InputError, match=hint):
        run(path, dry_run=True)


def test_greek_letters_are_keys(tmp_path):
    path = tmp_path / "study.toml"
    text = 'Φ = 0.9\n[grid]\nmodel = "covering"\nnetwork = "random"\nα = [0.2, 0.4]'
    path.write_text(text, encoding="utf-8")
    [model] = Session(path).study.models
    assert (model.axes, model.given) == ({"alpha": [0.2, 0.4]}, {"phi": 0.9})


@pytest.mark.parametrize("redo", ["method=mine", "model=own"])
def test_a_plug_ins_new_default_is_refused_until_its_cells_are_redone(store, tmp_path, redo):
    def source(steps, weight):
        (tmp_path / "plugin.py").write_text(
            "import hubgrid\n"
            f"@hubgrid.method\ndef mine(problem, run, steps: int = {steps}): pass\n"
            f"@hubgrid.model\ndef own(network, design, weight: int = {weight}): return 1\n"
        )
        return study(
            "own", method=["exact", "mine"], p=None, top={"plugins": [tmp_path / "plugin.py"]}
        )

    assert pretend(source(1, 1), store) == 2
    changed = source(2, 1 + (redo == "model=own"))
    with pytest.raises(hubgrid.StoreError, match=r"mine\.steps was 1 and is now 2"):
        pretend(changed, store)
    assert pretend(changed, store, redo=redo) == 1 + (redo == "model=own")
    assert pretend(changed, store) == 0
    assert json.loads(stored(store, "own").attrs["settings"])["mine.steps"] == 2


def test_a_limit_that_differs_only_between_instances_makes_no_rival_method(store):
    small, large = ({"method": "ga", "n": n, "time_limit": n, "seed": [0, 1]} for n in (6, 9))
    pretend(boxes(small, large), store)
    table = hubgrid.analysis.table(hubgrid.open_results(store)["median"])
    assert (table["method"].item(), table["runs"].values.tolist()) == ("ga", [[2], [2]])
    pretend(boxes(small, large, small | {"time_limit": 9}), store)
    table = hubgrid.analysis.table(hubgrid.open_results(store)["median"])
    assert table["runs"].values.tolist() == [[2, 2], [0, 2]]
