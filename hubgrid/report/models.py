"""A store's models, and for each the parts of its grid that the report looks at closely."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import xarray as xr

from hubgrid import analysis
from hubgrid.analysis.arrays import spread_over
from hubgrid.analysis.cells import along_numbers, instance_dims
from hubgrid.analysis.lineup import Lineup, line_up
from hubgrid.analysis.origin import NETWORK_KEYS
from hubgrid.analysis.references import INFEASIBLE
from hubgrid.reading.cells import STATUSES
from hubtasks.registry import BUILTIN_MODELS
from hubtasks.result import Status
from instances.errors import InputError

TRACES_READ, DESIGNS_READ = 5_000, 50_000
REGRET_VALUES = 8
LAST_AXES = ("phi", "p")


def models_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """In the registry's order, from the plainest model to the richest."""
    names = [name for name in BUILTIN_MODELS if name in tree.children]
    if not names:
        raise InputError(f"{tree.attrs['store']} holds no results yet.")
    return {name: tree.children[name].to_dataset() for name in names}


class ModelView:
    """Only the narrow variables are read whole; designs, traces and texts are read in slices."""

    def __init__(self, name: str, cells: xr.Dataset) -> None:
        self.name, self.cells = name, cells
        for variable in ("status", "objective", "bound", "seconds", "repeat"):
            cells[variable].load()
        self.known = analysis.reference(cells)
        counts = np.bincount(cells["status"].values.ravel(), minlength=len(STATUSES))
        self.statuses: Counter[Status] = Counter(dict(zip(STATUSES, counts.tolist(), strict=True)))
        self.has_design = bool(self.known["reference"].notnull().any())

    @cached_property
    def table(self) -> xr.Dataset:
        return analysis.table(self.cells)

    @cached_property
    def kinds(self) -> Counter[str]:
        return Counter(self.table["kind"].values.tolist())

    @cached_property
    def lineup(self) -> Lineup:
        return line_up(self.cells, "gap")

    @cached_property
    def axes(self) -> list[str]:
        """The numeric axes along which a network stays the same: α first, and p last."""
        swept = [
            dim
            for dim in instance_dims(self.cells)
            if dim not in NETWORK_KEYS
            and self.cells[dim].dtype.kind in "iuf"
            and self.cells[dim].count() > 1
        ]
        return sorted(swept, key=lambda dim: LAST_AXES.index(dim) if dim in LAST_AXES else -1)

    @cached_property
    def focus(self) -> dict[str, int]:
        """An instance with a design, where most is known: the largest, amid the other axes."""
        found = self.known["reference"].notnull()
        focus: dict[str, int] = {}
        settled = found | (self.known["kind"] == INFEASIBLE)
        for dim in map(str, found.dims):
            rest, places = [d for d in found[focus].dims if d != dim], np.arange(found.sizes[dim])
            score = (settled[focus].sum(rest) * found[focus].any(rest)).values.astype(int)
            preferred = places[-1] if dim == "n" else places[-1] // 2
            focus[dim] = int(np.lexsort((abs(places - preferred), -score))[0])
        return focus

    @cached_property
    def sweep(self) -> xr.Dataset:
        """The focus along the first of `axes`."""
        return along_numbers(self.along(self.axes[0]), self.axes[0])

    @cached_property
    def short_sweep(self) -> xr.Dataset:
        """A few values of the sweep, for regret, which evaluates each design at each."""
        axis = self.axes[0]
        return self.sweep.isel({axis: spread_over(self.sweep.sizes[axis], REGRET_VALUES)})

    @cached_property
    def ranges(self) -> xr.Dataset:
        return analysis.stable_ranges(self.sweep, self.axes[0])

    @cached_property
    def regret(self) -> xr.DataArray:
        axis = self.axes[0]
        return analysis.regret(self.short_sweep, **{axis: self.short_sweep[axis].values})["regret"]

    @cached_property
    def one_network(self) -> xr.Dataset:
        return self.at_most(DESIGNS_READ, NETWORK_KEYS)

    @cached_property
    def frequency(self) -> xr.Dataset:
        return analysis.hub_frequency(self.one_network)

    def along(self, *axes: str) -> xr.Dataset:
        """The instances that differ from the focus in these axes alone."""
        return self._fixed(dim for dim in self.focus if dim not in axes)

    def at_most(self, cells: int, fixed: Iterable[str] = ()) -> xr.Dataset:
        """The instances around the focus, with as many axes fixed as it takes to be this few."""
        dims = [dim for dim in fixed if dim in self.focus]
        for dim in sorted(self.focus, key=lambda dim: dim in ("alpha", "phi")):
            if self._fixed(dims)["status"].size > cells:
                dims.append(dim)
        return self._fixed(dims)

    def _fixed(self, dims: Iterable[str]) -> xr.Dataset:
        return self.cells.isel({dim: self.focus[dim] for dim in dims})
