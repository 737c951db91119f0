"""What a cube's axes and statuses mean.

The statistics reckon with bare Variables, which need no aligning, and label their results last.
"""

import itertools
from collections.abc import Callable, Iterable
from functools import reduce
from operator import or_

import numpy as np
import xarray as xr

from flows import MethodRecord
from hubgrid.reading.cells import CODE
from hubgrid.reading.records import is_run_axis as is_run_axis
from hubgrid.reading.records import method_record, model_record
from hubtasks import Status
from instances import InputError, suggestion

Results = xr.Dataset | xr.DataTree

NETWORK_AXES = ("model", "network", "n")


def as_cells(data: Results) -> xr.Dataset:
    if isinstance(data, xr.DataTree):
        if data.children:
            raise InputError(
                f"Give one model, as in tree[{next(iter(data.children))!r}], or hubgrid.cube(tree)."
            )
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset) or not {"status", "objective"} <= data.keys():
        raise InputError("Give a model of hubgrid.open_results(store), or hubgrid.cube(tree).")
    if not data["status"].size:
        raise InputError("The selection holds no cells.")
    return data


def run_dims(cells: xr.Dataset) -> list[str]:
    return [str(dim) for dim in cells.variables["status"].dims if is_run_axis(str(dim))]


def instance_dims(cells: xr.Dataset) -> list[str]:
    return [str(dim) for dim in cells.variables["status"].dims if not is_run_axis(str(dim))]


def method_uses(
    method: str, axis: str, cells: xr.Dataset | None = None, model: str | None = None
) -> bool:
    """Whether a method's runs depend on a run axis. A plug-in is only known from its `cells`."""
    owner, dotted, _ = axis.partition(".")
    if dotted:
        return method == owner
    return method_record(xr.Dataset() if cells is None else cells, method, model).uses(axis)


def model_uses(cells: xr.Dataset, model: str, axis: str) -> bool:
    parameters = model_record(cells, model).parameters
    return axis in NETWORK_AXES or not parameters or axis in parameters


def of_methods(cells: xr.Dataset, holds: Callable[[MethodRecord], object]) -> xr.Variable:
    """Along `method`, whether something holds of each."""
    if "method" not in cells.coords:
        return xr.Variable((), False)
    labels = cells.variables["method"]
    found = [bool(holds(method_record(cells, str(label)))) for label in labels.values.flat]
    return xr.Variable(labels.dims, np.reshape(found, labels.shape))


def unused(cells: xr.Dataset, axis: str) -> xr.Variable:
    """Where the method or the model does not depend on the axis."""
    owners = ["model", "method"] if is_run_axis(axis) else ["model"]
    if owners[-1] not in cells.coords:
        return xr.Variable((), False)
    labels = [cells.variables[owner] for owner in owners if owner in cells.coords]
    ignores = [
        not method_uses(names[-1], axis, cells, *names[:-1])
        if is_run_axis(axis)
        else not model_uses(cells, names[0], axis)
        for names in itertools.product(*(map(str, x.values.flat) for x in labels))
    ]
    shape = [size for x in labels for size in x.shape]
    return xr.Variable([dim for x in labels for dim in x.dims], np.reshape(ignores, shape))


def counted(cells: xr.Dataset, along: Iterable[str] | None = None) -> xr.Variable:
    """One cell for each run, however often it shows along these dimensions (default: all).

    `repeat` alone would not do: a selection such as `seed=3` leaves out the cell that it counts.
    """
    first = ~has_status(cells, Status.PENDING)
    own = covered = first & ~cells.variables["repeat"]
    for dim in map(str, first.dims) if along is None else along:
        ignored = has_proof(cells) if dim == "time_limit" else unused(cells, dim)
        if ignored.any():
            first = first & (~ignored | ((first & ignored).cumsum(dim) == 1))
            covered = covered | (ignored & (covered & ignored).any(dim))
    return own | (first & ~covered)


def asked(cells: xr.Dataset) -> xr.Variable:
    """The cells that are finished, or that some study asks for."""
    codes = cells.variables["status"]
    return cells.variables.get("asked", xr.Variable(codes.dims, np.ones(codes.shape, bool)))


def pending(cells: xr.Dataset) -> xr.Variable:
    """The cells that some study asks for, and that are not finished."""
    return has_status(cells, Status.PENDING) & asked(cells)


def has_proof(cells: xr.Dataset) -> xr.Variable:
    return has_status(cells, Status.OPTIMAL, Status.INFEASIBLE)


def distinct(cells: xr.Dataset, along: Iterable[str]) -> xr.Variable:
    """False at all but the first value of each of these axes that is not used."""
    mask = xr.Variable((), True)
    for dim in along:
        mask = mask & ~(unused(cells, dim) & xr.Variable(dim, np.arange(cells.sizes[dim]) > 0))
    return mask


def has_status(cells: xr.Dataset, *statuses: Status) -> xr.Variable:
    codes = cells.variables["status"]
    return xr.Variable(codes.dims, reduce(or_, (codes.data == CODE[x] for x in statuses)))


def has_design(cells: xr.Dataset) -> xr.Variable:
    return has_status(cells, Status.OPTIMAL, Status.FEASIBLE)


def finished(cells: xr.Dataset) -> xr.Variable:
    """The method ran to its end, with or without a design."""
    return has_status(cells, Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE, Status.UNKNOWN)


def sign_of(cells: xr.Dataset) -> xr.Variable:
    """The factor that turns an objective into a cost."""
    if "sense" in cells.coords:
        sense = cells.variables["sense"]
        return xr.Variable(sense.dims, np.where(sense.values == "max", -1.0, 1.0))
    if "sense" not in cells.attrs:
        raise InputError('These results have lost their sense: set attrs["sense"] to min or max.')
    return xr.Variable((), -1.0 if cells.attrs["sense"] == "max" else 1.0)


def along_numbers(cells: xr.Dataset, axis: str) -> xr.Dataset:
    """The cells in rising order of a numeric axis of the instance, without its derived default."""
    axes = instance_dims(cells)
    if axis not in axes:
        hint = suggestion(axis, axes) if axes else "They hold one instance."
        raise InputError(f"The instances of these results have no axis {axis!r}. {hint}")
    values = cells[axis].values
    if values.dtype.kind not in "iuf" or np.isnan(values).all():
        raise InputError(f"The axis {axis!r} is not numeric.")
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    return cells if np.array_equal(order, range(len(values))) else cells.isel({axis: order})


def check_choice(name: str, value: str, choices: Iterable[str]) -> None:
    if value not in choices:
        raise InputError(f"There is no {name} {value!r}. {suggestion(value, choices)}")
