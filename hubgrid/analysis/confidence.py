"""What a higher confidence costs, and how high it can go."""

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import labelled, relative
from hubgrid.analysis.cells import Results, along_numbers, as_cells, sign_of
from hubgrid.analysis.references import INFEASIBLE, OPTIMUM, reference, without_known


def price_of_confidence(data: Results, axis: str = "phi") -> xr.Dataset:
    """Measure how much worse the reference gets along an axis, from its lowest value with a design.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        axis: a numeric axis of the instance.

    Returns:
        `price`, a share of the reference at that value, `base`: infinite where no design exists,
        NaN where none is known. It is `proven` where both ends are. With `reference` and `kind`.
    """
    cells = along_numbers(without_known(as_cells(data)), axis)
    known, values = reference(cells).variables, cells.variables[axis].to_base_variable()
    value, kind = known["reference"], known["kind"]
    base = values.where(value.notnull()).min(axis)
    at_base = values == base
    start = value.where(at_base).max(axis)
    price = relative((value - start) * sign_of(cells), start)
    price = price.where((kind != INFEASIBLE) | base.isnull(), np.inf)
    proven = ((kind == OPTIMUM) | (kind == INFEASIBLE)) & (at_base & (kind == OPTIMUM)).any(axis)
    found = {"price": price, "base": base, "proven": proven, "reference": value, "kind": kind}
    return labelled(found, cells)


def highest_feasible(data: Results, axis: str = "phi") -> xr.Dataset:
    """Find the highest value of an axis at which some run found a design.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        axis: a numeric axis of the instance.

    Returns:
        `highest`, or NaN; and `proven`, where every higher value in the grid is proven infeasible.
    """
    cells = along_numbers(without_known(as_cells(data)), axis)
    known, values = reference(cells).variables, cells.variables[axis].to_base_variable()
    highest = values.where(known["reference"].notnull()).max(axis)
    proven = ((values <= highest) | (known["kind"] == INFEASIBLE)).all(axis)
    return labelled({"highest": highest, "proven": proven}, cells)
