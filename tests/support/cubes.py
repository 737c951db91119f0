"""Small cubes written out cell by cell, for statistics whose answers can be worked on paper."""

import json
import math

import numpy as np
import xarray as xr

from flows.cells import STATUS_NAMES

NODES, TRACE = 5, 3
FILLS = {
    "status": np.int8(0),
    "objective": math.nan,
    "bound": math.nan,
    "seconds": math.nan,
    "repeat": False,
    "hub_count": 0,
    "design": "",
}
ROWS = {
    "hub_of": ("node", NODES, -1),
    "trace_seconds": ("trace", TRACE, math.nan),
    "trace_objective": ("trace", TRACE, math.nan),
}
PENDING = {}


def ended(status, seconds=1.0, **values):
    return {"status": STATUS_NAMES.index(status), "seconds": seconds, **values}


def found(objective, seconds=1.0, hub_of=(0,) * NODES, hubs=None, trace=(), **values):
    hubs = sorted(set(hub_of)) if hubs is None else hubs
    return ended(
        "feasible",
        seconds,
        objective=objective,
        hub_of=hub_of,
        hub_count=len(hubs),
        design=json.dumps({"hubs": hubs, "hub_of": hub_of}),
        trace_seconds=[at for at, _ in trace],
        trace_objective=[best for _, best in trace],
        **values,
    )


def proven(objective, seconds=1.0, **values):
    cell = found(objective, seconds, bound=objective, **values)
    return cell | {"status": STATUS_NAMES.index("optimal")}


def make_cube(runs, axis="alpha", labels=None, sense="min"):
    """`runs` maps a method to its instances along `axis`. An instance is a list with a cell for
    each seed, or one cell, which then repeats at every seed. A number is a design found.
    """
    lists = [cell for own in runs.values() for cell in own if isinstance(cell, list)]
    seeds, instances = max(map(len, lists), default=1), len(next(iter(runs.values())))
    shape, dims = (len(runs), instances, seeds), ("method", axis, "seed")
    data = {
        name: (dims, np.full(shape, x, object if x == "" else None)) for name, x in FILLS.items()
    }
    for name, (dim, length, fill) in ROWS.items():
        data[name] = ((*dims, dim), np.full((*shape, length), fill))
    for index in np.ndindex(shape):
        cell = list(runs.values())[index[0]][index[1]]
        repeat = index[2] > 0 and not isinstance(cell, list)
        cell = cell[index[2]] if isinstance(cell, list) else cell
        cell = cell if isinstance(cell, dict) else found(cell)
        for name, value in (cell | {"repeat": repeat and bool(cell)}).items():
            data[name][1][(*index, slice(len(value))) if name in ROWS else index] = value
    labels = list(range(instances)) if labels is None else labels
    coords = {"method": list(runs), axis: labels, "seed": list(range(seeds))}
    return xr.Dataset(data, coords, {"sense": sense})
