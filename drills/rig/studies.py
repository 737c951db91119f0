"""Studies whose results depend on their seeds alone, and what must hold of their stores."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import hubgrid
from drills.rig.processes import wait_for
from store.reader import StoreReader

DEPLOY = Path(__file__).parents[2] / "deploy"
EPOCH_TASK = "run_epoch"

GATED_METHOD = """
import os, time
import hubgrid

@hubgrid.method
def gated(problem, run):
    "Two runs pass; the others wait until a file exists."
    with open({gate!r} + ".count", "a") as count:
        count.write("x")
    is_late = os.path.getsize({gate!r} + ".count") > 2
    while is_late and not os.path.exists({gate!r}):
        open({gate!r} + ".waiting", "w").close()
        time.sleep(0.1)
    return dict(hub_of=[min(i, problem.settings["p"] - 1) for i in range(8)])
"""

_undisturbed = {}


def gated_runs(folder, batch):
    """A study of four runs of a plug-in, of which two wait until the folder has a file `open`."""
    (folder / "gate.py").write_text(GATED_METHOD.format(gate=str(folder / "open")))
    grid = {"model": "median", "network": "random", "n": 8, "method": "gated", "seed": [0, 1, 2, 3]}
    return {"plugins": ["gate.py"], "batch": batch, "grid": grid}


def write_namesakes(folder):
    """A user's own modules, with the names of our packages."""
    for name in ("flows", "instances", "store"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")


def short_runs(seeds, **axes):
    grid = {"model": ["median", "center"], "network": "random", "method": "ga", "n": [12, 15]}
    grid |= {"p": [2, 3, 4, 5, 6], "seed": list(range(seeds)), **axes}
    # A GA this weak ends at a design that depends on its seed, so a mixed-up cell would show.
    return {"batch": 10, "grid": grid, "ga": {"islands": 1, "population": 2, "generations": 1}}


def island_runs(seeds):
    grid = {"model": "median", "network": "random", "method": "ga", "n": 200, "p": 20}
    ga = {"islands": 4, "generations": 40, "stall": 0, "placement": "workers"}
    return {"grid": grid | {"seed": list(range(seeds))}, "ga": ga}


def write_study(path, study):
    """JSON's numbers, strings and lists are TOML's too."""

    def lines(table, prefix):
        for key, value in table.items():
            if isinstance(value, dict):
                yield from lines(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key} = {json.dumps(value)}\n"

    draft = path.with_suffix(".draft")
    draft.write_text("".join(lines(study, "")))
    return draft.replace(path)


def finished(store):
    reader = StoreReader(store, missing_ok=True)
    statuses = (layout.array("status").read(reader.backend) for layout in reader.layouts.values())
    return sum(int(np.count_nonzero(status)) for status in statuses)


def wait_for_more(store, than, *alive):
    wait_for(lambda: finished(store) > than, f"more than {than} cells", *alive)


def answers(store):
    """Each finished cell's status, objective and design, once the store has passed `verify`."""
    verification = hubgrid.verify(store)
    assert verification, verification
    cells = {}
    for model, node in hubgrid.open_results(store).children.items():
        table = node.to_dataset()[["status", "objective", "design"]].to_dataframe()
        # So that a cell keeps its key when alpha becomes an axis.
        fixed = {"model": model, "alpha": json.loads(node.attrs["settings"]).get("alpha")}
        for labels, *answer in table[table.status > 0].itertuples():
            cell = fixed | dict(zip(table.index.names, labels, strict=True))
            cells[frozenset(cell.items())] = tuple(answer)
    return cells


def undisturbed(processes, study, cluster):
    """The answers of the study, run from start to end in a store of its own."""
    plain = {key: value for key, value in study.items() if key not in ("name", "batch", "cluster")}
    plain["ga"] = study.get("ga", {}) | {"placement": "process"}
    if (key := json.dumps(plain)) not in _undisturbed:
        path = write_study(processes.folder / "undisturbed.toml", plain)
        processes.run("hubgrid", "run", path, "--scheduler", cluster.address)
        _undisturbed[key] = answers(path.with_suffix(".zarr"))
    return _undisturbed[key]


def resumes_to_undisturbed(processes, path, study, cluster):
    """What every disturbance must leave: a sound store, from which the study ends as it would."""
    store = path.with_suffix(".zarr")
    assert "no mismatch" in processes.run("hubgrid", "verify", store)
    kept = answers(store)
    write_study(path, {key: value for key, value in study.items() if key != "batch"})
    processes.run("hubgrid", "run", path, "--scheduler", cluster.address)
    assert kept.items() <= answers(store).items()
    assert answers(store) == undisturbed(processes, study, cluster)
    for model in hubgrid.open_results(store).children:
        assert xr.open_zarr(store, group=model, consolidated=False).status.all()


def provenance(store, field):
    records = hubgrid.cube(hubgrid.open_results(store)).provenance.values
    return {json.loads(record)[field] for record in set(records.ravel()) if record}
