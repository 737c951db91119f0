"""The objective along one axis."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from hubgrid.analysis.cells import Results, along_numbers, as_cells
from hubgrid.analysis.references import INFEASIBLE, OPTIMUM, reference
from hubgrid.plots.curves import draw_curves
from hubgrid.plots.slices import fixed_labels
from hubgrid.plots.style import axes, dress, entitle
from hubgrid.wording import compact, symbol
from instances.errors import InputError


def sensitivity(data: Results | xr.DataArray, axis: str = "alpha", ax: Axes | None = None) -> Axes:
    """The best objective, or any DataArray, along a numeric axis: a curve for each of the rest."""
    if isinstance(data, xr.DataArray):
        if axis not in data.dims or data[axis].dtype.kind not in "iuf":
            raise InputError(f"The values have no numeric axis {axis!r}.")
        values = data.sortby(axis).compute()
        proven = xr.ones_like(values, dtype=bool)
        impossible, name, note = ~proven, str(data.name or "value"), fixed_labels(data)
    else:
        cells = along_numbers(as_cells(data), axis)
        known = reference(cells).compute()
        values, name, note = known["reference"], "best objective", fixed_labels(cells)
        proven, impossible = known["kind"] == OPTIMUM, known["kind"] == INFEASIBLE
    ax = axes(ax)
    if (values.fillna(0) % 1 == 0).all():
        ax.locator_params("y", integer=True, min_n_ticks=1)
    draw_curves(ax, values, axis, proven, impossible)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value, 6)))
    entitle(ax, f"Sensitivity to {symbol(axis)}", note)
    return dress(ax, symbol(axis), name)
