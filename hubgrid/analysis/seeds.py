"""Best, mean and spread over seeds."""

import numpy as np
import scipy
import xarray as xr

from hubgrid.analysis.arrays import labelled
from hubgrid.analysis.cells import (
    Results,
    as_cells,
    check_choice,
    counted,
    finished,
    has_design,
    sign_of,
)
from hubgrid.analysis.gap import gaps
from instances.errors import InputError

QUANTITIES = ("gap", "certified_gap", "objective", "seconds")


def over_seeds(data: Results, quantity: str = "gap", *, confidence: float = 0.95) -> xr.Dataset:
    """Summarise a quantity over seeds. A method that takes no seed has one run, and no spread.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        quantity: "gap", "certified_gap", "objective" or "seconds".
        confidence: the level of the interval.

    Returns:
        `best`, `worst`, `mean`, `std`, and Student's interval of the mean from `low` to `high`.
        They cover only the `count` runs that have the quantity, of the `runs` that finished.
    """
    check_choice("quantity", quantity, QUANTITIES)
    if not 0 < confidence < 1:
        raise InputError(f"confidence lies between 0 and 1, not at {confidence!r}.")
    cells = as_cells(data)
    seeds = ["seed"] if "seed" in cells.dims else []
    runs = finished(cells) & counted(cells, seeds)
    values = (gaps(cells) if quantity.endswith("gap") else cells).variables[quantity]
    values = values.where(runs if quantity == "seconds" else runs & has_design(cells))
    sign = sign_of(cells) if quantity == "objective" else 1.0
    count = values.notnull().sum(seeds)
    mean = values.sum(seeds) / count.where(count > 0)
    freedom = (count - 1).where((count > 1) & np.isfinite(mean))
    std = np.sqrt(((values - mean.where(freedom > 0)) ** 2).sum(seeds) / freedom)
    margin = scipy.special.stdtrit(freedom, (1 + confidence) / 2) * std / np.sqrt(freedom + 1)
    summary = {
        "runs": runs.sum(seeds),
        "count": count,
        "best": (values * sign).min(seeds) * sign,
        "worst": (values * sign).max(seeds) * sign,
        "mean": mean,
        "std": std,
        "low": mean - margin,
        "high": mean + margin,
    }
    return labelled(summary, cells).assign_attrs(quantity=quantity, confidence=confidence)
