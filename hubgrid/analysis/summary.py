"""The field's usual table."""

from collections.abc import Hashable, Mapping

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
    gap = known.variables["gap"]
    facts = {
        "objective": cells.variables["objective"].where(gap.notnull()),
        "gap": gap,
        "seconds": cells.variables["seconds"],
        "proof": has_status(cells, Status.OPTIMAL, Status.INFEASIBLE),
    }
    rows = known[["reference", "kind", "bound"]]
    rows = by_instance(cells, rows.assign(sign=sign_of(cells).set_dims(dict(rows.sizes)))).compute()
    columns = {
        variant.name: _over_runs(runs.variables, rows.variables["sign"])
        for variant, runs in runs_by_variant(cells, labelled(facts, cells))
    }
    by_method = {
        name: xr.Variable.concat([own[name] for own in columns.values()], "method").T
        for name in next(iter(columns.values()))
    }
    rows = rows.drop_vars(["sign", "method"], errors="ignore")
    return rows.assign(by_method).assign_coords(method=list(columns))


def _over_runs(runs: Mapping[Hashable, xr.Variable], sign: xr.Variable) -> dict[str, xr.Variable]:
    count, found = runs["proof"].count("seed"), runs["gap"].count("seed")
    return {
        "runs": count,
        "found": found,
        "hits": within(runs["gap"], 0).sum("seed"),
        "proofs": runs["proof"].sum("seed").astype(int),
        "best": (runs["objective"] * sign).reduce(np.fmin.reduce, "seed") * sign,
        "best_gap": runs["gap"].reduce(np.fmin.reduce, "seed"),
        "mean_gap": runs["gap"].sum("seed") / found.where(found > 0),
        "seconds": runs["seconds"].sum("seed") / count.where(count > 0),
    }
