"""Comparing methods: shares within a tolerance, performance profiles, and paired tests."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy  # its modules load when they are first used
import xarray as xr

from hubgrid.analysis.arrays import within
from hubgrid.analysis.cells import Results
from hubgrid.analysis.paired_runs import pair_runs, typical
from hubgrid.reading.lazy import with_algorithm
from hubtasks import OPTIMAL_GAP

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
    paired = pair_runs(data, "gap")
    runs = [paired.runs_of(index) for index in range(len(paired.methods))]
    steps = np.atleast_1d(np.asarray(epsilon, dtype=float))
    hits = np.array([[within(gaps, step).sum() for step in steps] for gaps in runs])
    counts = np.array([len(gaps) for gaps in runs], dtype=int)
    shares = hits.reshape(len(runs), len(steps)) / np.where(counts, counts, np.nan)[:, None]
    coords = {"method": paired.methods, "epsilon": steps, "runs": ("method", counts)}
    found = with_algorithm(
        xr.DataArray(shares, coords, ("method", "epsilon"), "share", paired.attrs)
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
    paired = pair_runs(data, quantity, epsilon)
    cost = typical(paired, quantity)
    cost = 1 + cost if quantity == "gap" else np.maximum(cost, SHORTEST_SECONDS)
    least = cost.min(axis=0, initial=np.inf)
    ratios = np.sort(cost / np.where(np.isfinite(least), least, 1), axis=1)
    steps = np.union1d([1.0], ratios[np.isfinite(ratios)])
    solved = np.array([np.searchsorted(row, steps, side="right") for row in ratios])
    shares = solved.reshape(len(ratios), len(steps)) / (ratios.shape[1] or np.nan)
    coords = {"method": paired.methods, "ratio": steps}
    attrs = paired.attrs | {"quantity": quantity, "epsilon": epsilon}
    return with_algorithm(xr.DataArray(shares, coords, ("method", "ratio"), "share", attrs))


DECIMALS = 12  # so that rounding errors break no ties


def compare(data: Results, quantity: str = "gap", *, epsilon: float = 0.0) -> xr.Dataset:
    """Test each pair of methods by Wilcoxon's two-sided signed-rank test, and all by Friedman's.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        quantity: an instance's value: its mean "gap" over seeds, or its median "seconds" or
            "time_to_target".
        epsilon: a run that ends further from the reference than this share takes for ever.

    Returns:
        For each `method` and `other`: `wins`, `ties`, `losses`, `statistic`, `p_value` and `p_holm`
        (after Holm's correction over all pairs). Also `mean_rank`, `friedman_statistic` and
        `friedman_p`, which are NaN with fewer than three methods.
    """
    paired = pair_runs(data, quantity, epsilon)
    values = typical(paired, quantity)
    if quantity == "gap":
        values = np.where(values <= OPTIMAL_GAP, 0, values)
    values = values.round(DECIMALS)
    methods, instances = values.shape
    statistic, p_value, p_holm = np.full((3, methods, methods), np.nan)
    pairs = list(itertools.combinations(range(methods), 2)) if instances else []
    for a, b in pairs:
        statistic[a, b], p_value[a, b] = _wilcoxon(values[a], values[b])
    tested = ~np.isnan(p_value)
    p_holm[tested] = holm(p_value[tested])
    wins = (values[:, None] < values[None]).sum(axis=2)
    square = ("method", "other")
    friedman_statistic, friedman_p = _friedman(values)
    variables = {
        "wins": (square, wins),
        "ties": (square, instances - wins - wins.T),
        "losses": (square, wins.T),
        "statistic": (square, np.fmax(statistic, statistic.T)),
        "p_value": (square, np.fmax(p_value, p_value.T)),
        "p_holm": (square, np.fmax(p_holm, p_holm.T)),
        "mean_rank": (
            "method",
            (methods + 1 + (wins.T - wins).sum(axis=1) / (instances or np.nan)) / 2,
        ),
        "friedman_statistic": friedman_statistic,
        "friedman_p": friedman_p,
    }
    coords = {"method": paired.methods, "other": paired.methods}
    return with_algorithm(xr.Dataset(variables, coords, paired.attrs | {"quantity": quantity}))


def holm(p_values: np.ndarray) -> np.ndarray:
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _wilcoxon(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Ties are dropped, as in Wilcoxon's own test. An infinite difference ranks highest."""
    differ = first != second
    differences = np.nan_to_num((first[differ] - second[differ]).round(DECIMALS))
    if not differences.any():
        return 0.0, 1.0
    result = scipy.stats.wilcoxon(differences)
    return float(result.statistic), float(result.pvalue)


def _friedman(values: np.ndarray) -> tuple[float, float]:
    if values.shape[0] < 3 or values.shape[1] < 2:
        return np.nan, np.nan
    if (values == values[0]).all():
        return 0.0, 1.0
    result = scipy.stats.friedmanchisquare(*values)
    return float(result.statistic), float(result.pvalue)
