"""How far each run ended from the best that is known."""

import xarray as xr

from hubgrid.analysis.arrays import labelled, relative
from hubgrid.analysis.cells import Results, as_cells, sign_of
from hubgrid.analysis.references import costs, reference


def gaps(data: Results) -> xr.Dataset:
    """For each cell, beside the variables of `reference`:

    `gap`, how much worse it is than the reference, as a share of the reference; and
    `certified_gap`, how far it is from any run's best bound, as a share of its own objective.
    Both are NaN without a design.
    """
    cells = as_cells(data)
    known, cost, sign = reference(cells), costs(cells), sign_of(cells)
    value, bound = known.variables["reference"], known.variables["bound"]
    gap = relative(cost - sign * value, value)
    certified = relative((cost - sign * bound).clip(min=0), cost)
    rest = {str(name): values for name, values in known.items()}
    return labelled({"gap": gap, "certified_gap": certified, **rest}, cells)
