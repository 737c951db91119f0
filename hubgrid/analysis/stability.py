"""The stretches of an axis over which the hubs stay the same."""

import itertools

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import listed
from hubgrid.analysis.cells import Results, along_numbers, as_cells, distinct, instance_dims
from hubgrid.analysis.designs import best_designs
from hubgrid.analysis.origin import NETWORK_KEYS, Origin
from hubgrid.analysis.references import OPTIMUM
from instances.errors import InputError

BETWEEN_HUBS = "; "


def stable_ranges(data: Results, axis: str = "alpha") -> xr.Dataset:
    """Find the stretches of an axis over which the best designs have the same hubs.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        axis: a numeric axis of the instance.

    Returns:
        One `range` for each, with its `hubs`, from `start` to `stop` over that many `points` of the
        grid. It is `proven` if all its designs are optimal. A value without a design ends a range.
        The other axes are coordinates.
    """
    cells = along_numbers(as_cells(data), axis)
    if axis in NETWORK_KEYS:
        raise InputError(f"The nodes change with {axis}, so hubs cannot be followed along it.")
    others = [dim for dim in instance_dims(cells) if dim != axis]
    dims = [*others, axis]
    best = best_designs(cells).transpose(*dims, "node")
    is_hub = best["is_hub"].values
    found = best["reference"].notnull() & distinct(cells, others)
    goes_on = np.zeros(found.shape, dtype=bool)
    goes_on[..., 1:] = (is_hub[..., 1:, :] == is_hub[..., :-1, :]).all(axis=-1)
    starts = found & ~goes_on
    member_of = (np.cumsum(starts.values) - 1)[found.values.ravel()]
    lengths = np.bincount(member_of)
    doubts = np.bincount(member_of, best["kind"].values[found.values] != OPTIMUM)
    places, origin = np.argwhere(starts.values), Origin(cells)
    hubs = []
    for place in map(tuple, places):
        names = origin.names(dict(zip(dims, place, strict=True)))
        hubs.append(BETWEEN_HUBS.join(itertools.compress(names, is_hub[place])))
    values = cells[axis].values
    ranges = listed(best[["kind"]], starts, dims, "range").drop_vars([axis, "kind"])
    return ranges.assign(
        start=("range", values[places[:, -1]]),
        stop=("range", values[places[:, -1] + lengths - 1]),
        points=("range", lengths),
        hubs=("range", np.array(hubs, dtype=object)),
        proven=("range", doubts == 0),
    ).assign_attrs(axis=axis)
