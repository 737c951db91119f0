"""Distributions that compare methods: shares within a tolerance, and performance profiles."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import within
from hubgrid.analysis.cells import Results
from hubgrid.analysis.lineup import line_up, typical
from hubgrid.reading.lazy import with_algorithm

EPSILONS = (0.0, 1e-5, 1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
SHORTEST_SECONDS = 1e-6


def share_within(data: Results, epsilon: float | Sequence[float] = EPSILONS) -> xr.DataArray:
    """Find the share of each method's runs that ended near the reference.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        epsilon: how near, as a share of the reference: one value or several.

    Returns:
        The share by `method` and `epsilon`. A run without a design is a miss. The attributes
        count what was compared and what was left out.
    """
    lineup = line_up(data, "gap")
    runs = [lineup.runs_of(index) for index in range(len(lineup.methods))]
    steps = np.atleast_1d(np.asarray(epsilon, dtype=float))
    hits = np.array([[within(gaps, step).sum() for step in steps] for gaps in runs])
    counts = np.array([len(gaps) for gaps in runs], dtype=int)
    shares = hits.reshape(len(runs), len(steps)) / np.where(counts, counts, np.nan)[:, None]
    coords = {"method": lineup.methods, "epsilon": steps, "runs": ("method", counts)}
    found = with_algorithm(
        xr.DataArray(shares, coords, ("method", "epsilon"), "share", lineup.attrs)
    )
    return found if np.ndim(epsilon) else found.isel(epsilon=0)


def performance_profile(
    data: Results, quantity: str = "seconds", *, epsilon: float = 0.0
) -> xr.DataArray:
    """Compute Dolan and Moré's performance profile of the methods.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        quantity: a method's cost on an instance: the median over seeds of "seconds" or
            "time_to_target"; or, for "gap", one plus the mean gap.
        epsilon: a run that ends further from the reference than this share takes for ever.

    Returns:
        The share of instances on which a `method` costs at most `ratio` times the least of any,
        at each ratio where a share changes.
    """
    lineup = line_up(data, quantity, epsilon)
    cost = typical(lineup, quantity)
    cost = 1 + cost if quantity == "gap" else np.maximum(cost, SHORTEST_SECONDS)
    least = cost.min(axis=0, initial=np.inf)
    ratios = np.sort(cost / np.where(np.isfinite(least), least, 1), axis=1)
    steps = np.union1d([1.0], ratios[np.isfinite(ratios)])
    solved = np.array([np.searchsorted(row, steps, side="right") for row in ratios])
    shares = solved.reshape(len(ratios), len(steps)) / (ratios.shape[1] or np.nan)
    coords = {"method": lineup.methods, "ratio": steps}
    attrs = lineup.attrs | {"quantity": quantity, "epsilon": epsilon}
    return with_algorithm(xr.DataArray(shares, coords, ("method", "ratio"), "share", attrs))
