"""One model's group as a lazy Dataset, with its labels sorted."""

from functools import partial

import numpy as np
import xarray as xr

from hubgrid.reading.lazy import coordinate, in_usual_order, lazy_variable
from hubtasks.registry import BUILTIN_MODELS, get_model
from store.arrays import numpy_dtype
from store.labels import sort_order
from store.layout import Layout
from store.snapshot import Snapshot

RETRIED = "This cell was retried after the store was opened: open it again."


def as_dataset(snapshot: Snapshot) -> xr.Dataset:
    layout = snapshot.layout
    orders = {
        axis: np.array(sort_order(layout.axes[axis])) for axis in in_usual_order([*layout.axes])
    }
    coords = {
        axis: coordinate(axis, [layout.axes[axis][i] for i in orders[axis]]) for axis in orders
    }
    variables = {}
    for name, variable in layout.variables.items():
        along = (
            {variable.along: np.arange(layout.lengths[variable.along])} if variable.along else {}
        )
        sizes = {dim: len(order) for dim, order in (orders | along).items()}
        read = partial(_read, snapshot, name, orders | along)
        variables[name] = lazy_variable(sizes, numpy_dtype(variable.dtype), read, variable.attrs)
    attrs = layout.public_attributes() | {"model": layout.name, "store": snapshot.backend.address}
    return _with_sense(xr.Dataset(variables, coords, attrs), layout, orders)


def _read(
    snapshot: Snapshot, name: str, orders: dict[str, np.ndarray], picks: list[np.ndarray]
) -> np.ndarray:
    stored = {dim: order[pick] for (dim, order), pick in zip(orders.items(), picks, strict=True)}
    dims = snapshot.layout.array(name).dims
    values = snapshot.read(
        name, [stored[dim] for dim in dims], RETRIED if name == "message" else None
    )
    return values.transpose([dims.index(dim) for dim in orders])


def _with_sense(data: xr.Dataset, layout: Layout, orders: dict[str, np.ndarray]) -> xr.Dataset:
    """Where an axis decides whether the objective is minimised, `sense` lies along it."""
    if layout.name not in BUILTIN_MODELS:
        return data
    sense = get_model(layout.name).sense
    first = layout.settings | {axis: labels[0] for axis, labels in layout.axes.items()}
    data.attrs["sense"] = sense(first)
    for axis, order in orders.items():
        senses = [sense(first | {axis: layout.axes[axis][index]}) for index in order]
        if len(set(senses)) > 1:
            del data.attrs["sense"]
            return data.assign_coords(sense=(axis, senses))
    return data
