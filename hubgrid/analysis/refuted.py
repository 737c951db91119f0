"""The proofs that another run of the same instance refutes."""

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import labelled, listed
from hubgrid.analysis.cells import Results, as_cells, counted, run_dims, sign_of
from hubgrid.analysis.references import costs, refuted
from hubgrid.reading.cells import STATUSES


def contradictions(data: Results) -> xr.Dataset:
    """List the proofs that another run of the same instance refutes. Sound results have none.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.

    Returns:
        One `case` for each refuted run: its `status`, `objective` and `bound`, and `beaten_by`,
        the objective of the best design.
    """
    cells = as_cells(data)
    best = costs(cells).min(run_dims(cells))
    claims = {name: cells[name] for name in ("status", "objective", "bound")}
    beaten_by = (best * sign_of(cells)).set_dims(dict(cells["status"].sizes))
    facts = labelled({**claims, "beaten_by": beaten_by}, cells)
    dims = [str(dim) for dim in cells["status"].dims]
    cases = listed(facts, refuted(cells, best) & counted(cells), dims, "case").compute()
    return cases.assign(status=("case", np.array(STATUSES)[cases["status"].values]))
