"""Paired tests between methods, with instances as the pairs."""

import itertools

import numpy as np
import scipy  # its modules load when they are first used
import xarray as xr

from hubgrid.analysis.cells import Results
from hubgrid.analysis.lineup import line_up, typical
from hubgrid.reading.lazy import with_algorithm
from hubtasks.tolerances import OPTIMAL_GAP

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
    lineup = line_up(data, quantity, epsilon)
    values = typical(lineup, quantity)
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
    coords = {"method": lineup.methods, "other": lineup.methods}
    return with_algorithm(xr.Dataset(variables, coords, lineup.attrs | {"quantity": quantity}))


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
