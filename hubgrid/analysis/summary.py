"""The field's usual table."""

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import labelled, within
from hubgrid.analysis.cells import Results, as_cells, has_status, sign_of
from hubgrid.analysis.gap import gaps
from hubgrid.analysis.lineup import by_instance, runs_by_variant
from hubtasks.result import Status


def table(data: Results) -> xr.Dataset:
    """One row for each `instance`, with its `reference`, `kind` and `bound`; and for each `method`:

    how many `runs` finished, `found` a design, were `hits` on the reference, and ended with
    `proofs`; the `best` objective, `best_gap`, `mean_gap` of the designs, and mean `seconds`.
    """
    cells = as_cells(data)
    known = gaps(cells)
    facts = {
        "objective": cells["objective"].where(known["gap"].notnull()),
        "gap": known["gap"],
        "seconds": cells["seconds"],
        "proof": has_status(cells, Status.OPTIMAL, Status.INFEASIBLE),
    }
    sign = sign_of(cells).broadcast_like(known["reference"])
    rows = by_instance(cells, known[["reference", "kind", "bound"]].assign(sign=sign)).compute()
    columns = {
        variant.name: _over_runs(runs.reset_coords(drop=True), rows["sign"].variable)
        for variant, runs in runs_by_variant(cells, labelled(facts, cells))
    }
    by_method = xr.concat(list(columns.values()), "method").assign_coords(method=list(columns))
    rows = rows.drop_vars(["sign", "method"], errors="ignore")
    return rows.merge(by_method).transpose("instance", "method")


def _over_runs(runs: xr.Dataset, sign: xr.Variable) -> xr.Dataset:
    count, found = runs["proof"].count("seed"), runs["gap"].count("seed")
    return xr.Dataset(
        {
            "runs": count,
            "found": found,
            "hits": within(runs["gap"], 0).sum("seed"),
            "proofs": runs["proof"].sum("seed").astype(int),
            "best": (runs["objective"] * sign).reduce(np.fmin.reduce, "seed") * sign,
            "best_gap": runs["gap"].reduce(np.fmin.reduce, "seed"),
            "mean_gap": runs["gap"].sum("seed") / found.where(found > 0),
            "seconds": runs["seconds"].sum("seed") / count.where(count > 0),
        }
    )
