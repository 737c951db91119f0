"""The best that is known of each instance, over every method, setting and seed."""

import warnings

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import labelled
from hubgrid.analysis.cells import Results, as_cells, has_design, has_status, run_dims, sign_of
from hubtasks.result import Status
from hubtasks.tolerances import OPTIMAL_GAP

OPTIMUM, BEST_FOUND, DISPUTED, INFEASIBLE, NONE = (
    "optimum",
    "best found",
    "disputed",
    "infeasible",
    "none",
)


class ContradictionWarning(UserWarning):
    """A checked design refutes a proof."""


def reference(data: Results) -> xr.Dataset:
    """For each instance: the best objective `reference`, its `kind`, and the best `bound`.

    `kind` is "optimum" (proven), "best found", "infeasible" (proven), "none" (no design yet) or
    "disputed": a design refutes a proof, which also gives a ContradictionWarning.
    """
    cells = as_cells(data)
    runs, sign = run_dims(cells), sign_of(cells)
    best = costs(cells).min(runs)
    disputed = xr.apply_ufunc(_announced, refuted(cells, best).any(runs), dask="parallelized")
    lower = (sign * cells.variables["bound"]).max(runs).where(~disputed)
    proven = has_status(cells, Status.OPTIMAL).any(runs) | (best - lower <= OPTIMAL_GAP * abs(best))
    kind = xr.where(has_status(cells, Status.INFEASIBLE).any(runs), INFEASIBLE, NONE)
    kind = xr.where(best.notnull(), xr.where(proven, OPTIMUM, BEST_FOUND), kind)
    kind = xr.where(disputed, DISPUTED, kind)
    return labelled({"reference": sign * best, "kind": kind, "bound": sign * lower}, cells)


def costs(cells: xr.Dataset) -> xr.Variable:
    return cells.variables["objective"].where(has_design(cells)) * sign_of(cells)


def refuted(cells: xr.Dataset, best: xr.Variable) -> xr.Variable:
    """The cells whose proof or bound cannot stand beside a design that costs `best`."""

    def is_above(claim: xr.Variable) -> xr.Variable:
        return claim - best > OPTIMAL_GAP * abs(claim)

    return (
        is_above(costs(cells).where(has_status(cells, Status.OPTIMAL)))
        | is_above(cells.variables["bound"] * sign_of(cells))
        | (has_status(cells, Status.INFEASIBLE) & best.notnull())
    )


def _announced(disputed: np.ndarray) -> np.ndarray:
    if count := np.count_nonzero(disputed):
        warnings.warn(
            f"A PROOF IS WRONG: in {count} instance(s) a checked design beats a proven optimum or "
            "bound, or exists where none should. Do not publish these results: see "
            "hubgrid.analysis.contradictions and `hubgrid verify`.",
            ContradictionWarning,
            stacklevel=2,
        )
    return disputed
