"""Plots of which nodes are hubs across a study's instances."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hubgrid import analysis
from hubgrid.analysis.cells import Results, along_numbers, as_cells, instance_dims
from hubgrid.analysis.designs import best_designs
from hubgrid.analysis.store_lookup import NETWORK_KEYS, StoreLookup
from hubgrid.plots.slices import fixed_labels, only
from hubgrid.plots.style import (
    COLOURS,
    FAINT,
    FEWEST_ROWS,
    LONGEST_NAME,
    MOST_ROWS,
    MOST_TICKS,
    MUTED,
    axes,
    dress,
    entitle,
    literal,
    nothing,
)
from hubgrid.wording import label, percent, symbol
from instances import counted

MOST_BARS = 15


def stable_ranges(data: Results, axis: str = "alpha", ax: Axes | None = None) -> Axes:
    """Draw a bar for each node where it is a hub, and a line wherever the hubs change.

    Args:
        data: a model's results, with one value of every axis of the instance but `axis`.
        axis: the name of a numeric axis.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    cells = along_numbers(only(as_cells(data), (axis,), "stable_ranges"), axis)
    is_hub = best_designs(cells)["is_hub"].transpose("node", axis).values
    ax, found, count = axes(ax), is_hub.any(axis=0), is_hub.sum(axis=1)
    if not found.any():
        return nothing(ax, "No instance has a design.")
    ever = np.count_nonzero(count)
    nodes = np.argsort(-count, kind="stable")[: min(ever, MOST_ROWS)]
    nodes = nodes[np.argsort(is_hub[nodes].argmax(axis=1), kind="stable")]
    for row, node in enumerate(nodes):
        edges = np.flatnonzero(np.diff(is_hub[node], prepend=False, append=False)).reshape(-1, 2)
        spans = [(start - 0.5, stop - start) for start, stop in edges]
        ax.broken_barh(spans, (row - 0.3, 0.6), color=COLOURS[0], linewidth=0)
    for change in np.flatnonzero(np.diff(is_hub, axis=1).any(axis=0)):
        ax.axvline(change + 0.5, color=MUTED, linewidth=0.8, linestyle="--")
    for empty in np.flatnonzero(~found).tolist():
        ax.axvspan(empty - 0.5, empty + 0.5, color=FAINT, linewidth=0)
        ax.text(
            empty,
            0.5,
            "no design",
            rotation=90,
            color=MUTED,
            fontsize=8.5,
            ha="center",
            va="center",
            transform=ax.get_xaxis_transform(),
        )
    names, values = StoreLookup(cells).names({}), cells[axis].values.tolist()
    step = math.ceil(len(values) / MOST_TICKS)
    ax.set_yticks(range(len(nodes)), [literal(names[node], LONGEST_NAME) for node in nodes])
    ax.set_xticks(range(0, len(values), step), [label(value) for value in values[::step]])
    ax.set(
        xlim=(-0.5, len(values) - 0.5),
        ylim=(max(len(nodes), FEWEST_ROWS) - 0.4, -0.6),
    )
    shown = f" (top {MOST_ROWS} of {ever})" if ever > MOST_ROWS else ""
    entitle(ax, f"Hubs as {symbol(axis)} changes{shown}", fixed_labels(cells))
    return dress(ax, symbol(axis), "", grid=False)


def hub_frequency(data: Results, ax: Axes | None = None) -> Axes:
    """Draw the share of the best designs in which each of the most frequent hubs is a hub.

    Args:
        data: a model's results on one network of one size.
        ax: the axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    cells = as_cells(data)
    settings = [dim for dim in instance_dims(cells) if dim not in NETWORK_KEYS]
    cells = only(cells, settings, "hub_frequency")
    found = analysis.hub_frequency(cells)
    ax, shares = axes(ax), found["frequency"].fillna(0).values
    if not shares.any():
        return nothing(ax, "No instance has a design.")
    ever = np.count_nonzero(shares)
    nodes = np.argsort(-shares, kind="stable")[: min(ever, MOST_BARS)]
    bars = ax.barh(range(len(nodes)), shares[nodes], height=0.7, color=COLOURS[0])
    ax.bar_label(bars, [percent(share) for share in shares[nodes]], padding=3, fontsize=8.5)
    names = [literal(name, LONGEST_NAME) for name in found["name"].values[nodes]]
    ax.set_yticks(range(len(nodes)), names)
    ax.set(xlim=(0, 1.1), ylim=(max(len(nodes), FEWEST_ROWS) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    shown = f" (top {MOST_BARS} of {ever})" if ever > MOST_BARS else ""
    entitle(ax, f"How often each node is a hub{shown}", fixed_labels(cells))
    return dress(ax, f"share of {counted(int(found['designs']), 'best design')}", "", grid=False)
