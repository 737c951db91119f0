import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from store import chunking
from store.errors import StoreError
from store.reader import StoreReader
from store.writer import StoreWriter
from tests.support.stores import DONE, cell_names, complete, make_spec, network, whole_cells

AXES = {"p": [2, 3], "seed": [0, 1]}


def plain(path):
    return xr.open_zarr(path, group="model", consolidated=False, chunks=None)


def test_new_values_leave_only_their_slice_pending(tmp_path):
    complete(tmp_path, make_spec(AXES))
    grown = make_spec({"seed": [1, 0], "p": [1, 3.0, 2]})
    assert StoreReader(tmp_path).status(grown).tolist() == [[0, 1, 1], [0, 1, 1]]
    assert complete(tmp_path, grown) == 2
    assert len(whole_cells(tmp_path)) == 6


def test_old_cells_lie_at_the_value_that_a_new_axis_had(tmp_path):
    complete(tmp_path, make_spec(AXES, {"budget": 500}))
    assert complete(tmp_path, make_spec(AXES | {"budget": [0, 500]})) == 4
    assert len(whole_cells(tmp_path)) == 8
    assert '"budget": 500' in plain(tmp_path).text.sel(p=2, seed=0, budget=500).item()


def test_a_derived_default_is_nan_among_numbers_and_default_among_text(tmp_path):
    complete(tmp_path, make_spec(AXES, {"radius": None, "rule": None}))
    complete(tmp_path, make_spec(AXES | {"radius": [10], "rule": ["near"]}))
    assert (plain(tmp_path).status.sel(radius=math.nan, rule="default") == DONE).all()
    assert complete(tmp_path, make_spec(AXES, {"radius": None, "rule": None})) == 0


def test_rows_grow_past_their_chunk_and_old_rows_are_padded(tmp_path):
    complete(tmp_path, make_spec(AXES))
    with StoreWriter(tmp_path) as writer:
        group = writer.declare([make_spec({"p": [4], "seed": [0]}, nodes=600)])["model"]
        group.write([0], {"status": DONE, "row": [range(590)]})
        assert group.read([0])["row"][0].tolist() == [*range(590), *[-1] * 10]
        writer.declare([make_spec(AXES | {"budget": [1]})])
    rows = plain(tmp_path).row.sel(seed=0, budget=math.nan)
    assert rows.sel(p=4).values.tolist() == [*range(590), *[-1] * 10]
    assert (rows.sel(p=2) >= 0).sum() == 2


def test_a_trial_cell_grown_into_a_large_study_still_makes_few_files(tmp_path):
    complete(tmp_path, make_spec({"a": [0], "b": [0], "c": [0], "seed": [0]}))
    complete(tmp_path, make_spec({"a": [0], "b": [0], "c": [0], "seed": range(10_000)}))
    assert len(list((tmp_path / "model" / "status").iterdir())) < 15
    assert (plain(tmp_path).status == DONE).sum() == 10_000


def test_a_reader_who_opened_before_the_growths_keeps_its_cells(tmp_path):
    complete(tmp_path, make_spec(AXES, {"budget": 0}))
    lazy, expected = plain(tmp_path), plain(tmp_path).load()
    complete(tmp_path, make_spec({"p": [2], "seed": range(2000)}, {"budget": 0}))
    complete(tmp_path, make_spec(AXES | {"budget": [1]}))
    xr.testing.assert_identical(lazy.load(), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"settings": {"limit": 30}}, "other: limit was 60 and is now 30"),
        ({"settings": {"limit": None}}, "limit was 60 and is now the default"),
        ({"settings": {"costs": [1, 3]}}, r"costs was \[1, 2\] and is now \[1, 3\]"),
        ({"axes": AXES | {"costs": [1]}}, "costs cannot be both an axis and"),
        ({"networks": [network(fingerprint="def456")]}, 'network = "ring" has changed'),
        ({"axes": {"p": [0.3, 0.1 + 0.2]}}, "p is empty, or has a value twice"),
        ({"axes": {"value": [1]}}, "has the name of a stored variable"),
        ({"axes": {"../up": [1]}}, "cannot name"),
    ],
)
def test_a_different_problem_is_refused_by_name_and_nothing_changes(tmp_path, change, message):
    complete(tmp_path, make_spec(AXES, networks=[network()]))
    complete(tmp_path, make_spec(AXES, {"limit": 60, "costs": [1, 2]}, name="other"))
    refused = make_spec(**{"axes": AXES, "name": "other"} | change)
    with pytest.raises(StoreError, match=message):
        StoreReader(tmp_path).status(refused)
    with StoreWriter(tmp_path) as writer, pytest.raises(StoreError, match=message):
        writer.declare([make_spec(AXES | {"p": [9]}), refused])
    assert plain(tmp_path).p.values.tolist() == [2, 3]


@st.composite
def studies(draw):
    """Each of four settings is an axis in some studies, and fixed in others."""
    values = st.lists(st.integers(0, 5), min_size=1, max_size=3, unique=True)
    varied = draw(st.lists(st.sampled_from("abcd"), min_size=1, unique=True))
    fixed = {name: 0 for name in "abcd" if name not in varied}
    return make_spec(
        {name: draw(values) for name in varied}, fixed, draw(st.sampled_from([3, 300]))
    )


@settings(max_examples=25)
@given(st.lists(studies(), min_size=2, max_size=4))
def test_any_series_of_studies_solves_each_cell_once(tmp_path_factory, monkeypatch, specs):
    monkeypatch.setattr(chunking, "CELLS_A_CHUNK", 24)
    monkeypatch.setattr(chunking, "FEW_CHUNKS", 2)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    path, solved = tmp_path_factory.mktemp("series"), set()
    for spec in specs:
        names = cell_names(spec)
        preview = StoreReader(path, missing_ok=True).status(spec)
        assert preview.ravel().tolist() == [name in solved for name in names]
        assert complete(path, spec) == np.sum(preview == 0)
        solved.update(names)
        assert whole_cells(path) == solved
    data = plain(path)
    assert set(data.text.values[data.status.values == DONE]) == solved
