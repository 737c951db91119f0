"""The share of runs within a tolerance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hubgrid.analysis import profiles
from hubgrid.analysis.cells import Results
from hubgrid.plots.slices import compared
from hubgrid.plots.style import axes, dress, entitle, legend, method_pen, nothing
from hubgrid.wording import percent

TICKS = (0, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1)
EPSILONS = (0, *np.geomspace(TICKS[1], TICKS[-1], 151))


def share_within(data: Results, ax: Axes | None = None) -> Axes:
    """The share of each method's runs that ended within ε of the reference, as ε grows."""
    found = profiles.share_within(data, EPSILONS)
    ax = axes(ax)
    if not found.attrs["instances"]:
        return nothing(ax, "No instance with a design was finished by every method.")
    methods, entries = found["method"].values.tolist(), []
    for method, shares in zip(methods, found.values, strict=True):
        (line,) = ax.step(EPSILONS, shares, where="post", **method_pen(method, methods))
        entries.append((line, method))
    ax.set_xscale("symlog", linthresh=TICKS[1], linscale=0.7)
    ax.set_xticks(TICKS, [percent(tick) for tick in TICKS])
    ax.set(xlim=(0, TICKS[-1]), ylim=(-0.02, 1.03))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax, entries)
    entitle(ax, "Runs within a tolerance", compared(found))
    return dress(ax, "tolerance ε on the gap", "runs within ε")
