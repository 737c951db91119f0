"""Opening a store's results."""

import json
import os
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from hubgrid.reading.cells import (
    STATUSES,
    checked_network,
    network_fingerprint,
    problem_of,
    snapshot_of,
)
from hubgrid.reading.groups import as_dataset
from hubgrid.reading.lazy import labels_of
from hubgrid.reading.merging import ROW_DIMS, merged
from hubtasks.problem import Problem
from hubtasks.result import Result
from instances.errors import InputError
from instances.network import Network
from instances.wording import suggestion
from store.backends import open_backend
from store.labels import DEFAULT_AS_TEXT, identity, positions
from store.reader import StoreReader


def open_results(store: str | os.PathLike[str]) -> xr.DataTree:
    """A store, at a path or an s3:// URL, as a tree with one node for each model.

    Coordinates are sorted, and values are read when they are used. The tree shows the cells
    that were finished when it was opened: during a run, open it again to see more.
    """
    reader = StoreReader(store)
    root = xr.Dataset(attrs=reader.attrs | {"store": reader.backend.address})
    models = {model: as_dataset(snapshot_of(reader, model)) for model in reader.layouts}
    return xr.DataTree.from_dict({"/": root, **models})


def cube(tree: xr.DataTree) -> xr.Dataset:
    """All the models of an opened store as one lazy Dataset, with a `model` dimension.

    Along an axis that a model does not use its results are shown at every value, with `repeat`
    true at all but the first. A cell outside a model's own grid is pending. The coordinate
    `sense` says whether a model's objective is minimised.
    """
    if not isinstance(tree, xr.DataTree):
        raise InputError("cube takes the tree that open_results returns.")
    if not tree.children:
        raise InputError("The tree has no models in it.")
    models = {model: node.to_dataset() for model, node in sorted(tree.children.items())}
    return merged(models).assign_attrs(tree.attrs)


def stored_problem(tree: xr.DataTree, model: str, **labels: Any) -> Problem:
    """A cell's problem, rebuilt from the store alone. An axis of one value needs no label."""
    cell, settings = _cell(tree, model, labels)
    return problem_of(model, _network(cell, settings), settings, cell["derived"].item())


def stored_result(tree: xr.DataTree, model: str, **labels: Any) -> Result:
    """A cell as the Result that its run gave, with the trace as it was thinned for storing."""
    cell, settings = _cell(tree, model, labels)
    network = _network(cell, settings)
    design, derived = json.loads(cell["design"].item() or "{}"), cell["derived"].item()
    terms = problem_of(model, network, settings, derived).evaluate(design).terms if design else {}
    trace = np.column_stack([cell["trace_seconds"], cell["trace_objective"]])
    return Result(
        model,
        settings["method"],
        network,
        STATUSES[cell["status"].item()],
        objective=cell["objective"].item(),
        bound=cell["bound"].item(),
        seconds=cell["seconds"].item(),
        design=design,
        terms={name: float(value) for name, value in terms.items()},
        derived=json.loads(derived or "{}"),
        trace=[(at, best) for at, best in trace[~np.isnan(trace[:, 0])].tolist()],
        message=cell["message"].item(),
    )


def _cell(tree: xr.DataTree, model: str, labels: dict[str, Any]) -> tuple[xr.Dataset, dict]:
    """The cell's variables, and its labels together with the fixed settings."""
    if model not in tree.children:
        raise InputError(f"The store has no model {model!r}. {suggestion(model, tree.children)}")
    data = tree.children[model].to_dataset()
    settings = json.loads(data.attrs["settings"])
    axes = [str(name) for name in data.coords if name not in (*ROW_DIMS, "sense")]
    labels = {name: x.item() if isinstance(x, xr.DataArray) else x for name, x in labels.items()}
    for name in labels.keys() - axes:
        if name in settings:
            _position(model, name, [settings[name]], labels)
        elif not any(name in node.coords for node in tree.children.values()):
            raise InputError(f"The store has no axis {name!r}. {suggestion(name, axes)}")
    at = {axis: _position(model, axis, labels_of(data[axis]), labels) for axis in axes}
    cell = data.isel({axis: index for axis, index in at.items() if axis in data.dims})
    return cell, settings | {axis: labels_of(cell[axis])[0] for axis in axes}


def _position(model: str, axis: str, stored: list[Any], labels: dict[str, Any]) -> int:
    shown = [DEFAULT_AS_TEXT if label is None else str(label) for label in stored]
    if axis not in labels and len(stored) == 1:
        return 0
    if axis in labels:
        index = (positions(shown) | positions(stored)).get(identity(labels[axis]))
        if index is not None:
            return index
    fault = f"has no {axis} = {labels[axis]!r}" if axis in labels else f"needs a label for {axis}"
    listed = ", ".join(shown if len(shown) <= 12 else [*shown[:10], "...", shown[-1]])
    raise InputError(f"{model} {fault}. Choose from: {listed}.")


def _network(cell: xr.Dataset, settings: dict[str, Any]) -> Network:
    fingerprint = network_fingerprint(json.loads(cell.attrs["networks"]), settings)
    return _network_in(cell.attrs["store"], fingerprint)


@lru_cache(maxsize=8)
def _network_in(store: str, fingerprint: str) -> Network:
    return checked_network(open_backend(store), fingerprint)
