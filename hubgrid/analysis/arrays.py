"""Arithmetic and reshaping that several statistics share."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hubgrid.analysis.cells import instance_dims
from hubtasks.tolerances import OPTIMAL_GAP, loosened
from instances.errors import InputError

ROUNDING = 1e-12
BLOCK_CELLS = 50_000


def relative(excess: xr.DataArray, base: xr.DataArray) -> xr.DataArray:
    """`excess` as a share of `base`. Over a base of zero it is zero or infinite."""
    share = xr.where(base == 0, np.copysign(np.inf, excess), excess / abs(base).where(base != 0))
    return xr.where(abs(excess) <= ROUNDING * abs(base), 0.0, share).where(excess.notnull())


def within(gap: Any, epsilon: float) -> Any:
    """A design that would pass as optimal is within any tolerance; a missing one is within none."""
    if not epsilon >= 0:
        raise InputError(f"epsilon is a share of the reference, at least 0, not {epsilon!r}.")
    return (gap <= max(loosened(epsilon), OPTIMAL_GAP)) & (gap < np.inf)


def labelled(variables: Mapping[str, xr.DataArray], cells: xr.Dataset) -> xr.Dataset:
    """A Dataset in the cells' order of dimensions, free of the attributes of its ingredients."""
    bare = {name: values.drop_attrs(deep=False) for name, values in variables.items()}
    return xr.Dataset(bare).transpose(*cells["status"].dims, ..., missing_dims="ignore")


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


def listed(data: xr.Dataset, keep: xr.DataArray, dims: Sequence[str], name: str) -> xr.Dataset:
    """`dims` as one dimension of the kept entries, with their labels as coordinates along it."""
    if not dims:
        return data.expand_dims(name).isel({name: slice(int(keep.item()))})
    mask = keep.variable.set_dims({dim: data.sizes[dim] for dim in dims}).values
    places = zip(dims, np.nonzero(mask), strict=True)
    return data.isel({dim: xr.Variable(name, place) for dim, place in places})
