import json
import shutil

import numpy as np
import pytest
import zarr

import hubgrid
from flows.cells import FAILED
from hubgrid.cli.main import main
from store.writer import StoreWriter
from tests.support.solved import cube_spec, solve_into, write_cells

SPEC = cube_spec(seed=[0, 1], p=[2, 7])
CELL = (0, 0, 0, 1, 0)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return solve_into(tmp_path_factory.mktemp("verify") / "sound.zarr", SPEC)


@pytest.fixture
def store(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "copy.zarr")


def edit(store, name, change, index=CELL):
    array = zarr.open_array(store / name)
    values = array[...]
    values[index] = change(values[index])
    array[...] = values


def test_a_sound_store_passes(sound, capsys):
    assert hubgrid.verify(sound)
    assert main(["verify", str(sound)]) == 0
    assert capsys.readouterr().out == "Checked 2 stored designs: no mismatch.\n"


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("objective", lambda x: x * (1 + 1e-7), "but its design gives"),
        ("objective", lambda x: np.nan, "its objective is nan"),
        ("design", lambda x: "", "design cannot be read"),
        ("design", lambda x: json.dumps({"hubs": [0], "hub_of": [0] * 6}), "not feasible"),
        ("hub_of", lambda x: x + 1, "not that of its design"),
        ("hub_count", lambda x: 3, "not that of its design"),
        ("bound", lambda x: 1e30, "is past its objective"),
        ("status", lambda x: 1, "called optimal"),
        ("status", lambda x: 3, "another run has a design"),
        ("status", lambda x: 6, "yet has no message"),
        ("status", lambda x: 9, "9 is not a status"),
    ],
)
def test_an_altered_cell_is_reported_by_its_labels(store, capsys, name, change, reason):
    edit(store, f"median/{name}", change)
    assert main(["verify", str(store)]) == 1
    [line] = [line for line in capsys.readouterr().out.splitlines() if reason in line]
    assert line.startswith("median network=random method=ga n=6 seed=1 p=2: ")


def test_a_proof_that_another_run_beats_is_reported(store):
    from hubgrid.results import stored_problem

    problem = stored_problem(hubgrid.open_results(store), "median", seed=0, p=2)
    poor = {"hubs": [0, 1], "hub_of": [0, 1, 1, 1, 1, 1]}
    cost = problem.evaluate(poor).objective
    cell = {"objective": cost, "bound": cost, "design": json.dumps(poor), "hub_count": 2}
    proof = {"status": 1, "hub_of": poor["hub_of"], **cell}
    write_cells(store, cube_spec(method=["exact"], p=[2]), {0: proof})
    [mismatch] = hubgrid.verify(store).mismatches
    assert mismatch.cell["method"] == "exact"
    assert "is past its bound" in mismatch.reason


def test_an_altered_network_is_reported(store):
    [flow] = store.glob("_networks/*/flow")
    edit(store, flow.relative_to(store), lambda x: x + 1, (0, 1))
    assert "does not match its hash" in repr(hubgrid.verify(store))


@pytest.mark.parametrize("name", ["status", "design"])
def test_a_damaged_file_is_a_mismatch_and_not_a_crash(store, name):
    [chunk] = store.glob(f"median/{name}/c.*")
    chunk.write_bytes(b"\0" * 10)
    assert f"{chunk.name} is damaged" in repr(hubgrid.verify(store))


def test_status_counts_cells_shows_failures_and_names_the_writer(store, capsys):
    failure = {"status": FAILED, "message": "[red]boom\x1b[2J\nagain"}
    write_cells(store, cube_spec(p=[3], seed=[0, 1]), {0: failure})
    with StoreWriter(store, purpose="hubgrid run trial.toml"):
        assert main(["status", str(store)]) == 0
    out = capsys.readouterr().out
    assert "(trial): 5 of 6 cells are finished." in out
    assert ["median", "6", "1", "0", "2", "0", "0", "2", "1"] in map(str.split, out.splitlines())
    assert "seed=0 p=3: [red]boom\\x1b[2J again" in out
    assert "(hubgrid run trial.toml)" in out
    assert main(["status", str(store), "--json"]) == 0
    progress = json.loads(capsys.readouterr().out)
    assert (progress["writer"], progress["models"]["median"]["failed"]) == (None, 1)


@pytest.mark.parametrize("command", ["status", "verify"])
def test_a_missing_store_is_bad_input(tmp_path, capsys, command):
    assert main([command, str(tmp_path / "absent")]) == 2
    assert "there is no store at" in capsys.readouterr().err
