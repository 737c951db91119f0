"""Plots of the objective over a study's axes: curves, heat maps and regret."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from hubgrid import analysis
from hubgrid.analysis.cells import Results, along_numbers, as_cells
from hubgrid.analysis.references import INFEASIBLE, OPTIMUM, reference
from hubgrid.plots.slices import fixed_labels, only
from hubgrid.plots.style import (
    FAINT,
    INK,
    LONGEST_NAME,
    MOST_TICKS,
    MUTED,
    axes,
    dress,
    entitle,
    legend,
    literal,
    pen,
)
from hubgrid.reading.lazy import labels_of
from hubgrid.wording import compact, label, number, percent, place, symbol
from instances import InputError

MOST_CURVES = 16
CROSS_STEP = 0.035
WRITTEN_COLUMNS, WRITTEN_ROWS = 8, 14
REGRET_TICKS = (0, 0.001, 0.01, 0.1, 1)


def sensitivity(data: Results | xr.DataArray, axis: str = "alpha", ax: Axes | None = None) -> Axes:
    """Draw the best objective along an axis, with a curve for each combination of the others.

    Args:
        data: a model's results or a selection from them; or any DataArray, whose values are drawn.
        axis: the name of a numeric axis.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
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
    _draw_curves(ax, values, axis, proven, impossible)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value, 6)))
    entitle(ax, f"Sensitivity to {symbol(axis)}", note)
    return dress(ax, symbol(axis), name)


def price_of_confidence(data: Results, axis: str = "phi", ax: Axes | None = None) -> Axes:
    """Draw how much worse the best objective is than at the lowest value that has a design.

    Args:
        data: one model of `open_results`, or `cube(tree)`, or a selection from either.
        axis: the name of a numeric axis.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    found = analysis.price_of_confidence(data, axis).compute()
    ax = axes(ax)
    _draw_curves(ax, found["price"], axis, found["proven"], found["kind"] == INFEASIBLE)
    ax.yaxis.set_major_formatter(
        FuncFormatter(lambda share, _: f"{number(round(100 * share, 9), 4)}%")
    )
    entitle(ax, "Price of confidence", fixed_labels(as_cells(data)))
    return dress(ax, symbol(axis), f"loss against the lowest {symbol(axis)}")


def heat_map(
    data: Results | xr.DataArray, x: str = "alpha", y: str = "phi", ax: Axes | None = None
) -> Axes:
    """Draw the best objective over two axes. An unproven value has a star.

    Args:
        data: a model's results, with one value of every other axis of the instance; or any
            DataArray, whose values are drawn.
        x: the name of the horizontal axis.
        y: the name of the vertical axis.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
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
        which = "*" if _has_room_for_text(values) else f"{unproven.sum():,}"
        title = f"Best objective ({which} not proven)" if unproven.any() else "Optimal objective"
        note = fixed_labels(cells)
    ax = axes(ax)
    _draw_tiles(ax, values, impossible, compact, colours="YlGnBu", marks=marks)
    entitle(ax, title, note)
    return dress(ax, symbol(x), symbol(y), grid=False)


def regret(data: Results, axis: str = "alpha", ax: Axes | None = None) -> Axes:
    """Draw what each value's best design loses when it is kept at each other value of an axis.

    The colour scale is the same in every such plot: logarithmic, from 0.1% to 100%.

    Args:
        data: a model's results, with one value of every axis of the instance but `axis`.
        axis: the name of the axis.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    cells = only(as_cells(data), (axis,), "regret")
    found = analysis.regret(cells, **{axis: labels_of(cells[axis])}).transpose(f"kept_{axis}", axis)
    ax = axes(ax)
    scale = SymLogNorm(REGRET_TICKS[1], linscale=0.4, vmin=0, vmax=REGRET_TICKS[-1])
    broken = found["violation"].values != ""
    _draw_tiles(ax, found["regret"], broken, percent, colours="YlOrRd", scale=scale)
    bar = ax.figure.colorbar(ax.collections[0], ax=ax, extend="max", label="regret")
    bar.set_ticks(REGRET_TICKS, labels=[percent(tick) for tick in REGRET_TICKS], fontsize=9)
    bar.minorticks_off()
    entitle(ax, "Regret of keeping a design", fixed_labels(cells))
    name = symbol(axis)
    return dress(ax, f"{name} that holds", f"{name} that the design was made for", grid=False)


def _draw_curves(
    ax: Axes, values: xr.DataArray, axis: str, proven: xr.DataArray, impossible: xr.DataArray
) -> None:
    """Draw one curve along `axis` for each combination of the other dimensions.

    Unproven points are hollow. Impossible ones are crosses above the scale.
    """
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
        entries += [(line, place(varied))] if varied and (np.isfinite(y) | barred).any() else []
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


def _has_room_for_text(values: xr.DataArray) -> bool:
    return values.shape[0] <= WRITTEN_ROWS and values.shape[1] <= WRITTEN_COLUMNS


def _draw_tiles(
    ax: Axes,
    values: xr.DataArray,
    impossible: np.ndarray,
    written: Callable[[float], str],
    *,
    colours: str,
    marks: np.ndarray | None = None,
    scale: Normalize | None = None,
) -> None:
    """Draw a (row, column) matrix. Impossible tiles are grey, and unknown ones are blank.

    A caller that gives its own `scale` draws the colour bar too.
    """
    numbers = np.ma.masked_invalid(values.values.astype(float))
    low, high = (numbers.min(), numbers.max()) if numbers.count() else (0, 1)
    norm, palette = scale or Normalize(low, high if high > low else low + 1), colormaps[colours]
    rows, columns = numbers.shape
    x, y = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    roomy = _has_room_for_text(values)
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
        if scale is None:
            ax.figure.colorbar(mesh, ax=ax, format=FuncFormatter(lambda value, _: written(value)))
        legend(ax, [(Patch(color=MUTED), "infeasible")] if impossible.any() else [])
    for axis, dim in zip((ax.yaxis, ax.xaxis), values.dims, strict=True):
        names = [literal(label(name), LONGEST_NAME) for name in labels_of(values[dim])]
        step = math.ceil(len(names) / MOST_TICKS)
        axis.set_ticks(range(0, len(names), step), names[::step])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
