import json
import math
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr

import hubgrid
from flows.cells import FAILED
from hubgrid.results import stored_problem, stored_result
from hubtasks.solving import solve
from store.backends.folder import Folder
from store.writer import StoreWriter
from tests.support.solved import cube_spec, solve_into, write_cells


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """Grown by smaller labels, a larger network and an axis whose old value was derived."""
    path = tmp_path_factory.mktemp("results") / "grown.zarr"
    solve_into(path, cube_spec(settings={"collection": None}, p=[7, 3], seed=[0, 1]))
    return solve_into(path, cube_spec(n=[8, 6], p=[2, 3], collection=[2.5]))


def numbered(path, spec):
    cells = range(math.prod(spec.shape))
    return write_cells(path, spec, {i: {"status": 2, "objective": i, "hub_of": [i]} for i in cells})


def test_the_tree_is_plain_xarrays_view_with_sorted_labels(grown):
    tree = hubgrid.open_results(grown)
    data = tree["median"].to_dataset()
    plain = xr.open_zarr(grown, group="median", consolidated=False).load()
    assert list(tree.children) == ["median"]
    assert data.status.dims == ("network", "method", "n", "p", "collection", "seed")
    assert data.p.values.tolist() == [2, 3, 7]
    expected = plain.sortby(["n", "p", "collection"]).transpose(*data.hub_of.dims, "trace")
    for name in data.data_vars.keys() - {"asked"}:
        np.testing.assert_array_equal(data[name].values.tolist(), expected[name].values.tolist())


def test_points_slices_and_dask_chunks_select_the_same_values(grown):
    objective = hubgrid.open_results(grown)["median"].objective
    whole = hubgrid.open_results(grown)["median"].objective.load()
    points = {"p": xr.DataArray([1, 0, 1], dims="i"), "n": xr.DataArray([0, 1, 1], dims="i")}
    for selection in (points, {"p": slice(None, None, -1), "seed": -1}, {"p": [2, 2], "n": []}):
        xr.testing.assert_identical(objective.isel(selection), whole.isel(selection))
    xr.testing.assert_identical(pickle.loads(pickle.dumps(objective)).chunk(p=1).compute(), whole)


def test_a_slice_of_a_million_cells_reads_only_the_statuses_and_its_own_chunks(
    tmp_path, monkeypatch
):
    spec = cube_spec(p=range(100), alpha=range(100), seed=range(100))
    write_cells(tmp_path, spec, {999_999: {"status": 2, "objective": 7.0}})
    asked, get = [], Folder.get
    monkeypatch.setattr(Folder, "get", lambda self, keys: (asked.extend(keys), get(self, keys))[1])
    assert hubgrid.cube(hubgrid.open_results(tmp_path)).objective.sel(p=99, seed=99).sum() == 7
    assert sum("/c." in key and "/status/" not in key for key in asked) <= 10


def test_a_tree_shows_the_moment_it_was_opened(tmp_path):
    spec = cube_spec(p=[1, 2, 3])
    done = {"status": 2, "objective": 5.0}
    write_cells(tmp_path, spec, {0: done, 1: {"status": FAILED, "message": "crashed"}})
    data = hubgrid.open_results(tmp_path)["median"].to_dataset().squeeze()
    write_cells(tmp_path, spec, {1: done, 2: done})
    write_cells(tmp_path, cube_spec(p=[0], alpha=[0.5]), {0: done})
    assert data.status.values.tolist() == [2, FAILED, 0]
    np.testing.assert_equal(data.objective.values, [5, math.nan, math.nan])
    assert "open it again" in data.message.values[1]


def test_the_cube_shows_a_model_all_along_an_axis_it_lacks_and_counts_it_once(tmp_path):
    numbered(tmp_path, cube_spec("a", p=[3, 2]))
    numbered(tmp_path, cube_spec("b", n=[8], p=[3], phi=[0.9, 0.5]))
    numbered(tmp_path, cube_spec("c", {"p": 4, "phi": 0.9}))
    cube = hubgrid.cube(hubgrid.open_results(tmp_path))
    assert cube.status.dims == ("model", "network", "method", "n", "p", "phi", "seed")
    assert cube.sense.values.tolist() == ["min"] * 3
    a, b, c = (cube.sel(model=model).squeeze() for model in "abc")
    assert a.objective.sel(n=6, p=2).values.tolist() == [1, 1]
    assert a["repeat"].sel(n=6, p=2).values.tolist() == [False, True]
    assert a.hub_of.sel(n=6, p=2, phi=0.5).values.tolist() == [1] + [-1] * 7
    assert b.objective.sel(n=8, p=3).values.tolist() == [1, 0]
    assert c.status.sum() == c.status.sel(n=6, p=4, phi=0.9) == 2
    assert ((cube.status > 0) & ~cube["repeat"]).sum() == 5


def test_a_cube_can_be_made_of_a_selection_and_saved_by_xarray(grown, tmp_path):
    cube = hubgrid.cube(hubgrid.open_results(grown).sel(n=6, p=[3]))
    assert cube.objective.count() == 3
    cube[["objective", "status"]].to_zarr(tmp_path / "copy", consolidated=False, zarr_format=2)
    assert xr.open_zarr(tmp_path / "copy", consolidated=False).objective.count() == 3


def test_a_cell_is_rebuilt_from_a_store_that_has_been_moved(grown, tmp_path):
    tree = hubgrid.open_results(shutil.copytree(grown, tmp_path / "moved"))
    network = hubgrid.load_network("random", 6)
    for label, collection in ((2.5, 2.5), (None, None), (math.nan, None), ("default", None)):
        labels = {"n": 6, "p": 3, "seed": 0, "collection": label}
        expected = solve("median", network, "ga", p=3, collection=collection)
        result = stored_result(tree, "median", **labels)
        assert (result.status, result.design) == (expected.status, expected.design)
        assert (result.terms, result.hubs) == (expected.terms, expected.hubs)
        assert result.trace[-1][1] == pytest.approx(result.objective)
        problem = stored_problem(tree, "median", **labels)
        assert problem.evaluate(result.design).objective == result.objective
    skipped = stored_result(tree, "median", n=6, p=7, seed=0, collection=None)
    assert (skipped.status, skipped.hubs) == ("skipped", [])


def test_labels_of_mixed_kinds_keep_their_meaning(tmp_path):
    numbered(tmp_path, cube_spec(candidates=["ports", None], collection=[2]))
    tree = hubgrid.open_results(tmp_path)
    assert tree["median"].candidates.values.tolist() == ["default", "ports"]
    assert stored_problem(tree, "median", candidates="default").candidates.all()


@pytest.mark.parametrize(
    ("model", "labels", "message"),
    [
        ("medain", {}, "Did you mean 'median'"),
        ("median", {"sed": 0}, "no axis 'sed'"),
        ("median", {"n": 6}, "needs a label for p. Choose from: 2, 3, 7"),
        ("median", {"n": 7}, "has no n = 7"),
    ],
)
def test_a_label_that_names_no_cell_is_refused(grown, model, labels, message):
    with pytest.raises(hubgrid.InputError, match=message):
        stored_result(hubgrid.open_results(grown), model, **labels)


def test_a_store_with_no_group_yet_opens_empty(tmp_path):
    with StoreWriter(tmp_path):
        assert not hubgrid.open_results(tmp_path).children


def test_attributes_give_the_settings_and_each_networks_hash(grown):
    attrs = hubgrid.open_results(grown)["median"].attrs
    hashes = {entry["where"]["n"]: entry["fingerprint"] for entry in json.loads(attrs["networks"])}
    assert hashes == {n: hubgrid.load_network("random", n).fingerprint for n in (6, 8)}
    assert (attrs["format_version"], attrs["sense"], attrs["settings"]) == (1, "min", "{}")
