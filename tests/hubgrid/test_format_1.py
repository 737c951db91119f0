"""A store that release 0.1.0 wrote. Every later release must read it: never make it anew.

It has all seven models on `random`, and was grown once by a larger network and the axis `goal`.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import hubgrid
from hubgrid.results import stored_result
from store.reader import StoreReader
from tests.support.solved import cube_spec, write_cells

MODELS = ["center", "covering", "green", "hierarchical", "median", "queueing", "reliable"]
CELL = {"network": "random", "method": "exact", "n": 5, "p": 2, "seed": 0}


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "cases" / "format-1.zip", tmp_path)
    return tmp_path


def test_it_opens_and_every_design_still_gives_its_objective(store):
    cube = hubgrid.cube(hubgrid.open_results(store))
    assert cube.model.values.tolist() == MODELS
    assert (cube.status.sel(model="median", n=5, p=6) == 5).all()
    verification = hubgrid.verify(store)
    assert verification, verification
    assert verification.designs == 92


def test_a_cell_reads_the_same_with_hubgrid_and_without(store):
    result = stored_result(hubgrid.open_results(store), "median", **CELL)
    plain = xr.open_zarr(store, group="median", consolidated=False).sel(CELL).load()
    assert (result.status, result.objective, result.hub_of) == (
        "optimal",
        397478.825461403,
        [0, 3, 3, 3, 0],
    )
    assert (plain.objective, plain.hub_of.values.tolist()) == (
        result.objective,
        [*result.hub_of, -1],
    )


def test_the_sense_lies_along_the_axis_that_decides_it(store):
    sense = hubgrid.cube(hubgrid.open_results(store)).sense
    assert sense.goal.values.tolist() == ["loss", "profit"]
    assert sense.sel(model="queueing").values.tolist() == ["min", "max"]
    assert sense.sel(model="median").values.tolist() == ["min", "min"]


def test_it_can_still_be_grown_and_written(store):
    before = hubgrid.open_results(store)["median"].objective.load()
    spec = cube_spec(p=[9], cost_scale=[2.0])
    write_cells(store, spec, {0: {"status": 5, "message": "p is too large"}})
    assert StoreReader(store).status(spec).item() == 5
    after = hubgrid.open_results(store)["median"].objective
    xr.testing.assert_equal(after.isel(cost_scale=-1, drop=True).sel(p=before.p), before)


def resumed(store, **top):
    grid = {
        "network": "random",
        "method": ["exact", "ga"],
        "n": [5, 6],
        "p": [2, 6],
        "seed": [0, 1],
    }
    return hubgrid.run({"grid": {"model": MODELS, **grid}, **top}, store, dry_run=bool(top))


def test_it_resumes_without_solving_although_the_models_have_new_settings(store):
    before = hubgrid.runs(store)
    assert [resumed(store).runs, resumed(store).runs] == [0, 0]
    pd.testing.assert_frame_equal(hubgrid.runs(store), before)
    assert hubgrid.verify(store).designs == 92


def test_a_setting_that_it_does_not_record_was_at_its_default(store):
    with pytest.raises(hubgrid.StoreError, match=r"required was the default and is now \[1\]"):
        resumed(store, required=[1])


def test_it_is_read_from_its_zip_file_and_merged(tmp_path):
    zipped = Path(__file__).parents[1] / "cases" / "format-1.zip"
    hubgrid.merge(zipped, tmp_path / "copy")
    pd.testing.assert_frame_equal(hubgrid.runs(tmp_path / "copy"), hubgrid.runs(zipped))
