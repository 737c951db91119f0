"""When each run first came close enough to the reference."""

from functools import partial

import numpy as np
import xarray as xr

from hubgrid.analysis.arrays import in_blocks, labelled, relative, within
from hubgrid.analysis.cells import Results, as_cells, finished, sign_of
from hubgrid.analysis.gap import gaps


def time_to_target(data: Results, epsilon: float = 0.0) -> xr.DataArray:
    """Find the seconds after which each run first held a design near the reference.

    A method without a trace is taken to have got there at its end.

    Args:
        data: a model of `open_results`, `cube(tree)`, or a selection from either.
        epsilon: how near, as a share of the reference.

    Returns:
        The seconds: infinite for a run that never did; NaN if it is unfinished or has no reference.
    """
    cells = as_cells(data)
    work = partial(_first_times, epsilon=epsilon)
    found = work(cells) if cells["trace_objective"].chunks else in_blocks(cells, work)
    return found["time_to_target"]


def trace_gaps(cells: xr.Dataset, reference: xr.Variable) -> xr.Variable:
    return relative((cells.variables["trace_objective"] - reference) * sign_of(cells), reference)


def _first_times(cells: xr.Dataset, epsilon: float) -> xr.Dataset:
    known, own = gaps(cells).variables, cells.variables
    close = within(trace_gaps(cells, known["reference"]), epsilon)
    first = own["trace_seconds"].where(close).min("trace").fillna(own["seconds"])
    seconds = first.where(within(known["gap"], epsilon), np.inf)
    has_target = finished(cells) & known["reference"].notnull()
    return labelled({"time_to_target": seconds.where(has_target)}, cells)
