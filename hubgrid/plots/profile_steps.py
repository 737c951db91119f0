"""Dolan and Moré's performance profiles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from hubgrid.analysis import profiles
from hubgrid.analysis.cells import Results
from hubgrid.plots.slices import compared
from hubgrid.plots.style import axes, dress, entitle, legend, method_pen, nothing
from hubgrid.wording import number, percent

MOST_STEPS = 400
COSTS = {"seconds": "run time", "time_to_target": "time to target", "gap": "objective"}


def performance_profile(
    data: Results, quantity: str = "seconds", ax: Axes | None = None, *, epsilon: float = 0.0
) -> Axes:
    """The share of instances that each method solves within a factor of the best method's cost."""
    found = profiles.performance_profile(data, quantity, epsilon=epsilon)
    ax = axes(ax)
    if not found.attrs["instances"]:
        return nothing(ax, "No instance with a design was finished by every method.")
    if found.sizes["ratio"] > MOST_STEPS:
        steps = np.geomspace(1, float(found["ratio"][-1]), MOST_STEPS)
        kept = np.searchsorted(found["ratio"].values, steps).clip(max=found.sizes["ratio"] - 1)
        found = found.isel(ratio=np.unique(kept))
    ratios, methods = found["ratio"].values, found["method"].values.tolist()
    end = ratios[-1] ** 1.08 if ratios[-1] > 1 else 2
    x, entries = np.append(ratios, end), []
    for method, shares in zip(methods, found.values, strict=True):
        (line,) = ax.step(x, [*shares, shares[-1]], where="post", **method_pen(method, methods))
        entries.append((line, method))
    if end > 4:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if end < 300 else (1,)))
        ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlim=(1, end), ylim=(-0.02, 1.03))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{number(ratio)}×"))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(ax, entries)
    entitle(ax, f"Performance profile: {COSTS[quantity]}", compared(found))
    solved = f"solved to within {percent(epsilon)}" if epsilon else "solved"
    return dress(ax, f"{COSTS[quantity]} over the best method's", f"instances {solved}")
