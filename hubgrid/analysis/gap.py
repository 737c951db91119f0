"""How far each run ended from the best that is known."""

import xarray as xr

from hubgrid.analysis.arrays import labelled, relative, within
from hubgrid.analysis.cells import Results, has_proof, of_methods, sign_of
from hubgrid.analysis.known import Known, with_known
from hubgrid.analysis.references import BEST_FOUND, MATCHED, costs, reference


def gaps(data: Results, known: Known | None = None) -> xr.Dataset:
    """Measure how far each run ended from the best that is known of its instance.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        known: best-known values, as for `with_known`.

    Returns:
        For each cell, beside the variables of `reference`: `gap`, how much worse it is than the
        reference, as a share of that; and `certified_gap`, how far it is from any run's best
        bound, as a share of its own objective. Both are NaN without a design.
    """
    cells = with_known(data, known)
    best, cost, sign = reference(cells), costs(cells), sign_of(cells)
    value, bound = best.variables["reference"], best.variables["bound"]
    gap = relative(cost - sign * value, value)
    certified = relative((cost - sign * bound).clip(min=0), cost)
    rest = {str(name): values for name, values in best.items()}
    return labelled({"gap": gap, "certified_gap": certified, **rest}, cells)


def hits(cells: xr.Dataset, known: xr.Dataset) -> xr.Variable:
    """The runs that reach the reference, where `known` is `gaps(cells)`.

    A proof that was cut short is no hit on an unproven reference, which may be its own design.
    """
    cut_short = of_methods(cells, lambda method: method.proves) & ~has_proof(cells)
    unproven = known.variables["kind"] == BEST_FOUND
    if "known_status" in known:
        unproven = unproven & (known.variables["known_status"] != MATCHED)
    reached: xr.Variable = within(known.variables["gap"], 0)
    return reached & ~(cut_short & unproven)
