"""What a higher confidence costs, and how high it can go."""

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import labelled, relative
from hubgrid.analysis.cells import Results, along_numbers, as_cells, sign_of
from hubgrid.analysis.references import INFEASIBLE, OPTIMUM, reference


def price_of_confidence(data: Results, axis: str = "phi") -> xr.Dataset:
    """How much worse the reference is than at `base`, the lowest value of the axis with a design.

    `price` is a share of the reference there: infinite where no design exists, NaN where none
    is known. It is `proven` where both ends are. `reference` and `kind` come with it.
    """
    cells = along_numbers(as_cells(data), axis)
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
    """The `highest` value of the axis at which some run found a design, or NaN.

    It is `proven` where every higher value in the grid is proven infeasible.
    """
    cells = along_numbers(as_cells(data), axis)
    known, values = reference(cells).variables, cells.variables[axis].to_base_variable()
    highest = values.where(known["reference"].notnull()).max(axis)
    proven = ((values <= highest) | (known["kind"] == INFEASIBLE)).all(axis)
    return labelled({"highest": highest, "proven": proven}, cells)
