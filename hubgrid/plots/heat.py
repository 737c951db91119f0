"""A heat map over two axes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hubgrid.analysis.cells import Results, as_cells
from hubgrid.analysis.references import INFEASIBLE, OPTIMUM, reference
from hubgrid.plots.slices import fixed_labels, only
from hubgrid.plots.style import axes, dress, entitle
from hubgrid.plots.tiles import draw_tiles, has_room_for_text
from hubgrid.wording import compact, symbol


def heat_map(
    data: Results | xr.DataArray, x: str = "alpha", y: str = "phi", ax: Axes | None = None
) -> Axes:
    """The best objective of the results over two axes, or else the values of any DataArray."""
    if isinstance(data, xr.DataArray):
        values = only(data, (y, x), "heat_map").transpose(y, x)
        impossible, marks = np.zeros(values.shape, dtype=bool), None
        title, note = str(data.name or ""), fixed_labels(values)
    else:
        cells = only(as_cells(data), (y, x), "heat_map")
        known = reference(cells).transpose(y, x).compute()
        values, impossible = known["reference"], known["kind"].values == INFEASIBLE
        unproven = ((known["kind"] != OPTIMUM) & values.notnull()).values
        marks = np.where(unproven, "*", "")
        which = "*" if has_room_for_text(values) else f"{unproven.sum():,}"
        title = f"Best objective ({which} not proven)" if unproven.any() else "Optimal objective"
        note = fixed_labels(cells)
    ax = axes(ax)
    draw_tiles(ax, values, impossible, compact, colours="YlGnBu", marks=marks)
    entitle(ax, title, note)
    return dress(ax, symbol(x), symbol(y), grid=False)
