"""The best design of each instance."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import ROUNDING, in_blocks, labelled
from hubgrid.analysis.cells import Results, as_cells, finished, has_status, run_dims
from hubgrid.analysis.references import OPTIMUM, costs, reference, without_known
from hubtasks.result import Status

Places = dict[str, xr.Variable]


def best_designs(data: Results) -> xr.Dataset:
    """Pick each instance's best design: of equally good ones a proven one, else the first.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.

    Returns:
        Beside the variables of `reference`: `hub_count`, and for each `node` `is_hub` and `hub_of`.
        Under multiple allocation `hub_of` is for display only: a node may use every hub.
    """
    return in_blocks(without_known(as_cells(data)), _best_designs)


def best_runs(cells: xr.Dataset, known: xr.Dataset) -> Places:
    """Each instance's position along the run dimensions: of its best run, else a finished one."""
    runs = run_dims(cells)
    if not runs:
        return {}
    cost = costs(cells)
    best = cost - cost.min(runs) <= ROUNDING * abs(cost)
    proven = has_status(cells, Status.OPTIMAL) & (known.variables["kind"] == OPTIMUM)
    places: Any = (4 * proven + 2 * best + finished(cells)).compute().argmax(runs)
    return dict(places)


def picked(cells: xr.Dataset, name: str, places: Places) -> xr.Variable:
    return cells.variables[name].compute().isel(places)


def hub_mask(
    hub_of: xr.Variable, hub_count: xr.Variable, designs: Callable[[], xr.Variable]
) -> xr.Variable:
    """Which nodes are the designs' hubs.

    A node that is its own `hub_of` is a hub. `designs` are read where that does not give them all.
    """
    is_hub = (hub_of == xr.Variable("node", range(hub_of.sizes["node"]))).transpose(
        *hub_count.dims, "node"
    )
    unlisted = np.argwhere((is_hub.sum("node") != hub_count).values)
    if len(unlisted):
        texts = designs().transpose(*hub_count.dims).values
        for index in map(tuple, unlisted):
            is_hub.values[index] = False
            is_hub.values[index][json.loads(texts[index])["hubs"] if texts[index] else []] = True
    return is_hub


def _best_designs(cells: xr.Dataset) -> xr.Dataset:
    known = reference(cells).compute()
    places, found = best_runs(cells, known), known.variables["reference"].notnull()
    hub_of = picked(cells, "hub_of", places).where(found, -1)
    hub_count = picked(cells, "hub_count", places).where(found, 0)
    is_hub = hub_mask(hub_of, hub_count, lambda: picked(cells, "design", places))
    designs = labelled({"hub_count": hub_count, "hub_of": hub_of, "is_hub": is_hub}, cells)
    return designs.assign(known.data_vars)
