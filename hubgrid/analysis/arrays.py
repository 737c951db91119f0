"""Arithmetic and reshaping that several statistics share."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hubgrid.analysis.cells import instance_dims
from hubtasks import OPTIMAL_GAP, loosened
from instances import InputError

Labelled = xr.DataArray | xr.Variable

ROUNDING = 1e-12
BLOCK_CELLS = 50_000


def relative(excess: Labelled, base: Labelled) -> xr.Variable:
    """`excess` as a share of `base`. Over a base of zero it is zero or infinite."""
    share: xr.Variable = xr.apply_ufunc(
        _relative, bare(excess), bare(base), dask="parallelized", output_dtypes=[float]
    )
    return share


def _relative(excess: np.ndarray, base: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(abs(excess) <= ROUNDING * abs(base), 0.0, excess / abs(base))


def bare(values: Labelled) -> xr.Variable:
    return values.variable if isinstance(values, xr.DataArray) else values


def within(gap: Any, epsilon: float) -> Any:
    """A design that would pass as optimal is within any tolerance; a missing one is within none."""
    if not epsilon >= 0:
        raise InputError(f"epsilon is a share of the reference, at least 0, not {epsilon!r}.")
    return (gap <= max(loosened(epsilon), OPTIMAL_GAP)) & (gap < np.inf)


def labelled(variables: Mapping[str, Labelled], cells: xr.Dataset) -> xr.Dataset:
    """A Dataset with the cells' coordinates and order, and none of its ingredients' attributes."""
    order, ordered = cells.variables["status"].dims, {}
    for name, values in variables.items():
        variable = bare(values).transpose(*order, ..., missing_dims="ignore")
        ordered[name] = xr.Variable(variable.dims, variable.data)
    dims = {dim for variable in ordered.values() for dim in variable.dims}
    idle = [x for x, values in cells.variables.items() if not dims.issuperset(values.dims)]
    return (
        cells.drop_vars({*idle, *cells.data_vars, *ordered}, errors="ignore")
        .assign(ordered)
        .drop_attrs(deep=False)
    )


def spread_over(length: int, most: int) -> np.ndarray:
    """Up to `most` positions, evenly spread from the first to the last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def in_blocks(cells: xr.Dataset, work: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
    """`work(cells)`, some instances at a time, so that wide variables are never read whole."""
    dim = next((dim for dim in instance_dims(cells) if cells.sizes[dim] > 1), None)
    size = cells["status"].size
    if dim is None or size <= BLOCK_CELLS:
        return work(cells)
    step = max(1, math.floor(cells.sizes[dim] * BLOCK_CELLS / size))
    parts = [
        in_blocks(cells.isel({dim: slice(start, start + step)}), work)
        for start in range(0, cells.sizes[dim], step)
    ]
    return xr.concat(parts, dim, data_vars="all", coords="minimal", compat="override", join="exact")


def listed(data: xr.Dataset, keep: Labelled, dims: Sequence[str], name: str) -> xr.Dataset:
    """`dims` as one dimension of the kept entries, with their labels as coordinates along it."""
    if not dims:
        return data.expand_dims(name).isel({name: slice(int(keep.values))})
    mask = bare(keep).set_dims({dim: data.sizes[dim] for dim in dims}).values
    places = zip(dims, np.nonzero(mask), strict=True)
    return data.isel({dim: xr.Variable(name, place) for dim, place in places})
