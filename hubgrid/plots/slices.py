"""From results to the few dimensions that a plot can show."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from hubgrid.analysis.cells import instance_dims, is_run_axis
from hubgrid.reading.lazy import NOT_AXES, labels_of
from hubgrid.wording import place, shared_settings
from instances import InputError, counted


def only(data: Any, dims: Sequence[str], plot: str) -> Any:
    """The data without its instance dimensions of length one. Others must be among `dims`."""
    own = instance_dims(data) if isinstance(data, xr.Dataset) else list(map(str, data.dims))
    if missing := [dim for dim in dims if dim not in own]:
        raise InputError(f"{plot} needs the axis {missing[0]!r}; these have {', '.join(own)}.")
    others = [dim for dim in own if dim not in dims]
    if wide := [dim for dim in others if data.sizes[dim] > 1]:
        example = ", ".join(f"{dim}={labels_of(data[dim])[0]!r}" for dim in wide)
        raise InputError(f"{plot} has too many axes to show: select first, as in .sel({example}).")
    return data.isel(dict.fromkeys(others, 0))


def fixed_labels(data: xr.Dataset | xr.DataArray) -> str:
    """What all the instances have in common, as in "green, cab, n = 25"."""
    labels = {
        str(axis): labels_of(values)[0]
        for axis, values in data.coords.items()
        if values.size == 1 and axis not in NOT_AXES and not is_run_axis(str(axis))
    }
    return place(shared_settings(data.attrs, labels))


def compared(found: xr.DataArray) -> str:
    """How many instances a comparison of methods rests on."""
    left_out = found.attrs["instances_unfinished"] + found.attrs["instances_without_design"]
    note = counted(found.attrs["instances"], "instance")
    return f"{note}; {left_out:,} unfinished or without a design left out" if left_out else note
