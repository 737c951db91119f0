"""One curve along a numeric axis for each combination of the other axes."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hubgrid.plots.style import MUTED, legend, pen
from hubgrid.reading.lazy import labels_of
from hubgrid.wording import label, place
from instances.errors import InputError

MOST_CURVES = 16
MOST_TICKS = 11
CROSS_STEP = 0.035


def draw_curves(
    ax: Axes, values: xr.DataArray, axis: str, proven: xr.DataArray, impossible: xr.DataArray
) -> None:
    """Unproven points are hollow. Impossible ones are crosses above the scale."""
    others = [str(dim) for dim in values.dims if dim != axis]
    if values.size > MOST_CURVES * values.sizes[axis]:
        wide = ", ".join(dim for dim in others if values.sizes[dim] > 1)
        raise InputError(f"That is more than {MOST_CURVES} curves: select among {wide} first.")
    x, entries = values[axis].values, list[tuple[Artist, str]]()
    for index, position in enumerate(np.ndindex(*(values.sizes[dim] for dim in others))):
        at, style = dict(zip(others, position, strict=True)), pen(index)
        y = values[at].values.astype(float)
        y[np.isinf(y)] = np.nan
        (line,) = ax.plot(x, y, marker="o", markersize=4.5, **style)
        doubtful, barred = ~proven[at].values, impossible[at].values
        ax.plot(x[doubtful], y[doubtful], "o", ms=4.5, color=style["color"], mfc="white")
        top = np.full(barred.sum(), 0.97 - CROSS_STEP * index)
        ax.plot(x[barred], top, "x", color=style["color"], transform=ax.get_xaxis_transform())
        varied = {dim: labels_of(values[dim])[i] for dim, i in at.items() if values.sizes[dim] > 1}
        entries += [(line, place(varied))] if varied else []
    if (~proven & np.isfinite(values)).any():
        entries.append((Line2D([], [], ls="", marker="o", color=MUTED, mfc="white"), "not proven"))
    if impossible.any():
        entries.append((Line2D([], [], ls="", marker="x", color=MUTED), "infeasible"))
        low, high = ax.get_ylim()
        ax.set_ylim(low, low + (high - low) / (0.95 - CROSS_STEP * values.size / len(x)))
        ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
        ax.set_xlim(x[0] - 0.05 * (np.ptp(x) or 1), x[-1] + 0.05 * (np.ptp(x) or 1))
    if len(x) > 1 and np.diff(x).min() >= np.ptp(x) / MOST_TICKS:
        ax.set_xticks(x, [label(value) for value in x.tolist()])
    legend(ax, entries)
