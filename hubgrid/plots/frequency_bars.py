"""How often each node is a hub."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hubgrid.analysis import frequency
from hubgrid.analysis.cells import Results, as_cells, instance_dims
from hubgrid.analysis.origin import NETWORK_KEYS
from hubgrid.plots.slices import fixed_labels, only
from hubgrid.plots.style import COLOURS, LONGEST_NAME, axes, dress, entitle, literal, nothing
from hubgrid.wording import counted, percent

MOST_BARS = 15
FEWEST_ROWS = 6


def hub_frequency(data: Results, ax: Axes | None = None) -> Axes:
    """The nodes that are hubs most often, over the instances of one network."""
    cells = as_cells(data)
    settings = [dim for dim in instance_dims(cells) if dim not in NETWORK_KEYS]
    cells = only(cells, settings, "hub_frequency")
    found = frequency.hub_frequency(cells)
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
