"""How often each node is a hub."""

import numpy as np
import xarray as xr

from hubgrid.analysis.cells import Results, as_cells, distinct, instance_dims
from hubgrid.analysis.designs import best_designs
from hubgrid.analysis.origin import NETWORK_KEYS, Origin


def hub_frequency(data: Results) -> xr.Dataset:
    """Count how often each node is a hub of the instances' best designs.

    Models, networks and their sizes stay apart, since their nodes differ.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.

    Returns:
        For each `node`, with its `name`: `frequency`, the share of the `designs` with it as a hub.
    """
    cells = as_cells(data)
    best = best_designs(cells)
    over = [dim for dim in instance_dims(cells) if dim not in NETWORK_KEYS]
    counts = best["reference"].notnull() & distinct(cells, over)
    designs = counts.sum(over)
    share = ((best["is_hub"] & counts).sum(over) / designs.where(designs > 0)).transpose(
        *designs.dims, "node"
    )
    names, origin = np.full(share.shape, "", dtype=object), Origin(cells)
    for index in np.ndindex(designs.shape):
        own = origin.names(dict(zip(map(str, designs.dims), index, strict=True)))
        names[index][: len(own)] = own
    found = xr.Dataset({"frequency": share.where(names != ""), "designs": designs})
    return found.assign_coords(name=(share.dims, names))
