import math
import warnings

import numpy as np
import pytest
import xarray as xr

from store.errors import StoreError
from store.networks import fingerprint_at, read_network
from store.reader import StoreReader
from store.writer import StoreWriter
from tests.support.stores import DONE, FAILED, complete, fill, make_spec, network, whole_cells

AXES = {"network": ["ring"], "alpha": [0.4, 0.1 + 0.2], "on": [True, False], "seed": [0, 1, 2]}


def test_plain_xarray_reads_labels_values_and_fills_without_a_warning(tmp_path):
    spec = make_spec(AXES, {"limit": math.inf}, networks=[network()], attrs={"sense": "min"})
    with StoreWriter(tmp_path / "s") as writer:
        group = writer.declare([spec])["model"]
        group.write([7], {"status": DONE, "value": [2.5], "text": ["Şanlıurfa"], "row": [[4, 5]]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = xr.open_zarr(tmp_path / "s", group="model", consolidated=False).load()
        tree = xr.open_datatree(tmp_path / "s", engine="zarr", consolidated=False)
    cell = data.sel(network="ring", alpha=0.3, on=True, seed=1)
    assert (cell.status, cell.value, cell.text) == (DONE, 2.5, "Şanlıurfa")
    assert cell.row.values.tolist() == [4, 5, -1]
    assert (data.status.dtype, data.status.sum(), data.value.count()) == (np.int8, 1, 1)
    assert (data.attrs["format_version"], data.attrs["sense"]) == (1, "min")
    assert (tree["_networks/abc123"].flow == np.eye(3)).all()


def test_a_second_run_finds_nothing_pending_and_rewrites_nothing(tmp_path):
    spec = make_spec(AXES, networks=[network()])
    assert complete(tmp_path, spec) == 12
    files = {path: path.stat().st_ino for path in tmp_path.rglob("*")}
    assert complete(tmp_path, spec) == 0
    assert files == {path: path.stat().st_ino for path in tmp_path.rglob("*")}


def test_only_a_retryable_cell_is_replaced_and_nothing_of_it_remains(tmp_path):
    with StoreWriter(tmp_path) as writer:
        group = writer.declare([make_spec(AXES)])["model"]
        group.write([0, 1], {"status": [DONE, FAILED], "text": "first", "row": [[1, 2, 3]] * 2})
        group.write([0, 1], {"status": DONE, "value": 9.0, "row": [[7], [7]]})
        found = group.read([1, 0])
    assert found["text"].tolist() == ["", "first"]
    assert found["row"].tolist() == [[7, -1, -1], [1, 2, 3]]
    np.testing.assert_equal(found["value"], [9.0, math.nan])


def test_cells_that_were_read_can_be_written_elsewhere(tmp_path):
    spec = make_spec(AXES)
    with StoreWriter(tmp_path) as writer:
        group = writer.declare([spec])["model"]
        fill(group, spec, [3])
        group.write([4, 5], group.read([3, 3]))
        np.testing.assert_equal(group.read([5]), group.read([3]))


def test_text_that_is_not_valid_unicode_is_kept_escaped(tmp_path):
    with StoreWriter(tmp_path) as writer:
        group = writer.declare([make_spec(AXES)])["model"]
        group.write([0], {"status": FAILED, "text": ["caf\udce9.csv"]})
        assert group.read([0])["text"][0] == "caf\\udce9.csv"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ([12], {"status": DONE}),
        ([-1], {"status": DONE}),
        ([0], {"value": 1.0}),
        ([0], {"status": DONE, "valeu": 1.0}),
        ([0], {"status": DONE, "value": [1.0, 2.0]}),
        ([0], {"status": DONE, "row": [[1, 2, 3, 4]]}),
    ],
)
def test_a_malformed_write_stores_nothing(tmp_path, cells, values):
    with StoreWriter(tmp_path) as writer:
        group = writer.declare([make_spec(AXES)])["model"]
        with pytest.raises((ValueError, IndexError)):
            group.write(cells, values)
        assert not group.status().any()


def test_a_closed_or_superseded_writer_cannot_write(tmp_path):
    with StoreWriter(tmp_path) as writer:
        first = writer.declare([make_spec(AXES)])["model"]
        second = writer.declare([make_spec(AXES | {"p": [1, 2]})])["model"]
        with pytest.raises(StoreError, match="declared again"):
            first.write([0], {"status": DONE})
    with pytest.raises(StoreError, match="not open for writing"):
        second.write([0], {"status": DONE})


def test_a_network_comes_back_as_it_was_given(tmp_path):
    complete(tmp_path, make_spec(AXES, networks=[network()]))
    reader = StoreReader(tmp_path)
    fingerprint = fingerprint_at(reader.layouts["model"].networks, {"network": "ring", "seed": 1})
    arrays, description = read_network(reader.backend, fingerprint)
    np.testing.assert_equal(arrays, network().arrays())
    assert description == {"name": "ring"}


@pytest.mark.parametrize("runs", [10_000, 100_000])
def test_a_write_in_the_stores_order_touches_few_files_at_any_size(tmp_path, monkeypatch, runs):
    spec = make_spec({"p": range(runs // 500), "alpha": range(50), "seed": range(10)})
    with StoreWriter(tmp_path) as writer:
        group = writer.declare([spec])["model"]
        cells = group.in_write_order(np.random.default_rng(0).permutation(runs))
        written, put = [], writer._backend.put
        monkeypatch.setattr(writer._backend, "put", lambda f: (written.extend(f), put(f)))
        fill(group, spec, cells[runs // 2 - 250 : runs // 2 + 250])
        assert len(written) <= 2 * len(spec.variables)
        group.write(cells, {"status": DONE, "value": 1.0})
    assert len(list((tmp_path / "model" / "value").glob("c.*"))) == runs // 1000


def test_a_damaged_chunk_is_named(tmp_path):
    complete(tmp_path, make_spec(AXES))
    [chunk] = (tmp_path / "model" / "value").glob("c.*")
    data = bytearray(chunk.read_bytes())
    data[len(data) // 2] ^= 1
    chunk.write_bytes(data)
    with pytest.raises(StoreError, match=f"model/value/{chunk.name} is damaged"):
        whole_cells(tmp_path)


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("thesis.tex", "", "not a store, and holds other files"),
        ("zarr.json", '{"attributes": {}}', "not one of hubgrid's"),
        ("zarr.json", '{"attributes": {"format_version": 2}}', "upgrade hubgrid"),
        ("zarr.json", "{", "zarr.json is damaged"),
    ],
)
def test_a_folder_that_is_not_our_store_is_left_untouched(tmp_path, file, content, message):
    (tmp_path / file).write_text(content)
    with pytest.raises(StoreError, match=message):
        complete(tmp_path, make_spec(AXES))
    assert [path.name for path in tmp_path.iterdir()] == [file]


def test_results_whose_layout_was_deleted_are_not_overwritten(tmp_path):
    complete(tmp_path, make_spec(AXES))
    (tmp_path / "model" / "zarr.json").unlink()
    with pytest.raises(StoreError, match="holds results"):
        complete(tmp_path, make_spec(AXES))


def test_a_place_that_cannot_be_a_store_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="Not a directory"):
        complete(tmp_path / "file", make_spec(AXES))
    with pytest.raises(StoreError, match="there is no store at"):
        StoreReader(tmp_path / "absent")
    with pytest.raises(StoreError, match="not a gs:// URL"):
        StoreReader("gs://bucket/study")
