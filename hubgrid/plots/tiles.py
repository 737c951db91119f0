"""A labelled matrix of coloured tiles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from hubgrid.plots.style import FAINT, INK, LONGEST_NAME, MUTED, legend, literal
from hubgrid.reading.lazy import labels_of
from hubgrid.wording import label

MOST_TICKS = 11
WRITTEN_COLUMNS, WRITTEN_ROWS = 8, 14


def has_room_for_text(values: xr.DataArray) -> bool:
    return values.shape[0] <= WRITTEN_ROWS and values.shape[1] <= WRITTEN_COLUMNS


def draw_tiles(
    ax: Axes,
    values: xr.DataArray,
    impossible: np.ndarray,
    written: Callable[[float], str],
    *,
    colours: str,
    marks: np.ndarray | None = None,
) -> None:
    """`values` is (row, column). Impossible tiles are grey; unknown ones are blank."""
    numbers = np.ma.masked_invalid(values.values.astype(float))
    low, high = (numbers.min(), numbers.max()) if numbers.count() else (0, 1)
    norm, palette = Normalize(low, high if high > low else low + 1), colormaps[colours]
    rows, columns = numbers.shape
    x, y = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    roomy = has_room_for_text(values)
    edges: dict[str, Any] = {"ec": "white", "lw": 1.5} if roomy else {"rasterized": True}
    mesh = ax.pcolormesh(x, y, numbers, cmap=palette, norm=norm, **edges)
    if impossible.any():
        grey = ListedColormap([FAINT if roomy else MUTED])
        ax.pcolormesh(x, y, np.ma.masked_equal(impossible, False), cmap=grey, **edges)
    if roomy:
        for row, column in np.argwhere(impossible):
            size = 8 if columns <= 6 else 6.5
            ax.text(column, row, "infeasible", ha="center", va="center", fontsize=size, color=INK)
        for row, column in np.argwhere(~np.ma.getmaskarray(numbers)):
            value = float(numbers[row, column])
            dark = np.dot(palette(norm(value))[:3], (0.3, 0.59, 0.11)) < 0.55
            text = written(value) + ("" if marks is None else marks[row, column])
            ink = "white" if dark else INK
            ax.text(column, row, text, ha="center", va="center", fontsize=9, color=ink)
    else:
        ax.figure.colorbar(mesh, ax=ax, format=FuncFormatter(lambda value, _: written(value)))
        legend(ax, [(Patch(color=MUTED), "infeasible")] if impossible.any() else [])
    for axis, dim in zip((ax.yaxis, ax.xaxis), values.dims, strict=True):
        names = [literal(label(name), LONGEST_NAME) for name in labels_of(values[dim])]
        step = math.ceil(len(names) / MOST_TICKS)
        axis.set_ticks(range(0, len(names), step), names[::step])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
