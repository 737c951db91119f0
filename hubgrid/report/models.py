"""One model of a store, and the parts of its grid that the report looks at closely."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import nan

import numpy as np
import xarray as xr

from hubgrid import analysis
from hubgrid.analysis.arrays import spread_over
from hubgrid.analysis.cells import along_numbers, asked, has_status, instance_dims, sign_of
from hubgrid.analysis.cells import counted as once
from hubgrid.analysis.paired_runs import PairedRuns, pair_runs
from hubgrid.analysis.references import INFEASIBLE, OPTIMUM, without_known
from hubgrid.analysis.store_lookup import NETWORK_KEYS
from hubgrid.reading.cells import STATUSES
from hubgrid.reading.records import method_record, missing_evaluator, model_record
from hubtasks import OPTIMAL_GAP, Status

TRACES_READ, DESIGNS_READ = 5_000, 50_000
REGRET_VALUES = 8
LAST_AXES = ("phi", "p")
CHOICES = ("allocation", "hub_capacity")


@dataclass(frozen=True)
class Effect:
    """How the best objective changes along an axis, over the `sweeps` that hold the others fixed.

    `infeasible` counts the sweeps that have a design at one value and provably none at another.
    """

    axis: str
    sweeps: int
    median: float
    largest: float
    infeasible: int
    proven: bool

    @property
    def matters(self) -> bool:
        return self.largest > 0 or self.infeasible > 0


def excess(cost: np.ndarray, base: np.ndarray) -> np.ndarray:
    """How far a cost is above a base, as a share of it. Within a proof's tolerance it is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(abs(cost - base) <= OPTIMAL_GAP * abs(base), 0, (cost - base) / abs(base))


class ModelView:
    """One model's cells, with the statistics and slices that several parts of the report use.

    Only the narrow variables are read whole; designs, traces and texts are read in slices.
    """

    def __init__(self, name: str, cells: xr.Dataset) -> None:
        self.name, self.cells = name, cells
        for variable in ("status", "objective", "bound", "seconds", "repeat"):
            cells[variable].load()
        self.best = analysis.reference(without_known(cells))
        self.has_design = bool(self.best["reference"].notnull().any())
        self.statuses = _count(cells, asked(cells))
        self.runs = _count(cells, once(cells) & ~has_status(cells, Status.SKIPPED))

    def proves(self, method: str) -> bool:
        return method_record(self.cells, method).proves

    def sweeps(self, axis: str) -> tuple[np.ndarray, np.ndarray]:
        """The best cost and its kind, with a row for each sweep along the axis."""
        cost = self.best.variables["reference"] * sign_of(self.cells)
        costs, kinds = (
            x.transpose(*self.best["kind"].dims).transpose(..., axis).values
            for x in (cost, self.best.variables["kind"])
        )
        return costs.reshape(-1, costs.shape[-1]), kinds.reshape(-1, kinds.shape[-1])

    @cached_property
    def effects(self) -> list[Effect]:
        """One for each axis along which objectives can be compared, and some are."""
        effects = []
        for axis in instance_dims(self.cells):
            if axis in NETWORK_KEYS or axis in sign_of(self.cells).dims:
                continue
            cost, kind = self.sweeps(axis)
            found = (~np.isnan(cost)).sum(axis=1)
            barred = (found > 0) & (kind == INFEASIBLE).any(axis=1)
            if sweeps := int(((found > 1) | barred).sum()):
                cost, kind = cost[found > 1], kind[found > 1]
                change = excess(np.nanmax(cost, axis=1), np.nanmin(cost, axis=1))
                median, largest = (np.median(change), change.max()) if len(cost) else (nan, nan)
                proven = bool((kind[~np.isnan(cost)] == OPTIMUM).all())
                effects.append(Effect(axis, sweeps, median, largest, int(barred.sum()), proven))
        return effects

    @cached_property
    def table(self) -> xr.Dataset:
        return analysis.table(self.cells)

    @cached_property
    def kinds(self) -> Counter[str]:
        return Counter(self.table["kind"].values.tolist())

    @cached_property
    def paired(self) -> PairedRuns:
        return pair_runs(self.cells, "gap")

    @cached_property
    def axes(self) -> list[str]:
        """The numeric axes along which a network stays the same: α first, and p last."""
        swept = [
            dim
            for dim in instance_dims(self.cells)
            if dim not in NETWORK_KEYS
            and self.cells[dim].dtype.kind in "iuf"
            and self.along(dim)[dim].count() > 1
            and not np.isinf(self.cells[dim]).any()
        ]
        return sorted(swept, key=lambda dim: LAST_AXES.index(dim) if dim in LAST_AXES else -1)

    @cached_property
    def focus(self) -> dict[str, int]:
        """An instance with a design, where most is known: the largest, amid the other axes."""
        found = self.best["reference"].notnull()
        focus: dict[str, int] = {}
        settled = found | (self.best["kind"] == INFEASIBLE)
        # Allocation comes last, so that the instance has a design under both rules if any has.
        for dim in sorted(map(str, found.dims), key=lambda dim: dim == "allocation"):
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
    def regret(self) -> xr.DataArray | None:
        """None where designs cannot be kept: along p, or without the model's evaluator."""
        axis = self.axes[0]
        if axis == "p" or missing_evaluator(self.name, model_record(self.cells)):
            return None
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
        """The cells at the focus in these axes, without labels that only other grids have."""
        cells = self.cells.isel({dim: self.focus[dim] for dim in dims})
        wanted = asked(cells).compute()
        used = {
            dim: wanted.any([other for other in wanted.dims if other != dim]).values
            for dim in instance_dims(cells)
        }
        return cells.isel({dim: np.flatnonzero(x) for dim, x in used.items() if not x.all()})


def _count(cells: xr.Dataset, among: xr.Variable) -> Counter[Status]:
    codes = cells["status"].values[among.set_dims(cells["status"].sizes).values]
    counts = np.bincount(codes, minlength=len(STATUSES))
    return Counter(dict(zip(STATUSES, counts.tolist(), strict=True)))
