"""A user's study as the instances of an experiment, run at chosen points and read back."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from flows import Session, dotted, read_document, read_study
from hubgrid.results import open_results
from hubgrid.tuning.design import Point, factors_of
from hubtasks import methods_of, settings_of
from instances import InputError

DEFAULT_SEEDS = 5
FEWEST_FRESH_SEEDS = 10


class Experiment:
    def __init__(self, path: str | os.PathLike[str], store: str | None = None) -> None:
        self.study = study = read_study(path)
        if len(study.models) != 1:
            raise InputError(f"{path}: tune takes a study of one model, not {len(study.models)}.")
        if len(study.models[0].boxes) != 1:
            raise InputError(f"{path}: tune takes a study of one [grid], not several.")
        self.model = model = study.models[0]
        self._document = read_document(Path(path).expanduser())
        grid = self._document["grid"]
        with study.plugins.registered():
            self._grid = dotted(grid[0] if isinstance(grid, list) else grid)
            methods, known = methods_of(model.name), settings_of(model.name)
            self.factors = factors_of(model)
        proofs = [name for name in study.methods if name in methods and methods[name].proves]
        self.methods = ["ga", *proofs] if "method" in self._grid else ["ga"]
        store = store or f"{study.store.rstrip('/').removesuffix('.zarr')}-tuning.zarr"
        self.store = store if "://" in store else str(Path(store).expanduser().absolute())
        seeds: Any = model.axes.get("seed", range(DEFAULT_SEEDS))
        self.seeds: list[int] = list(seeds)
        fresh = range(max(FEWEST_FRESH_SEEDS, len(self.seeds)))
        self.fresh_seeds = [max(self.seeds) + 1 + step for step in fresh]
        self.defaults = {factor.name: known[factor.name].default for factor in self.factors}

    def session(self, points: Sequence[Point], seeds: list[int], **options: Any) -> Session:
        """The study at these points and seeds alone."""
        grid = {name: values for name, values in self._grid.items() if self._is_used(name)}
        grid |= {"method": self.methods, "seed": seeds, **self._labels(points)}
        document = self._document | {"name": f"{self.study.name}-tuning", "grid": grid}
        if "ga.placement" not in self.model.given:
            document["ga.placement"] = "process"  # or idle workers would flatter the last runs
        with contextlib.chdir(self.study.folder):  # where a dict's relative paths start
            return Session(document, self.store, only=points, **options)

    def read(self, points: Sequence[Point], seeds: list[int]) -> tuple[np.ndarray, ...]:
        """The GA's cost and seconds by point, instance and seed; and each instance's least cost."""
        data = open_results(self.store)[self.model.name].to_dataset()
        asked = {
            name: axis
            for name, axis in self.model.axes.items()
            if name in data.dims and self._is_used(name)
        }
        asked |= {"network": list(self.study.networks), "seed": list(seeds)}
        asked |= {"n": list(self.study.sizes)} if self.study.sizes else {}
        asked |= {"method": list(self.methods), **self._labels(points)}
        sense = data.coords.get("sense", data.attrs.get("sense"))
        cost = data["objective"] * xr.where(sense == "max", -1, 1)
        cells = xr.Dataset({"cost": cost, "seconds": data["seconds"]}).sel(asked).load()
        along = {name: xr.Variable("point", [at[name] for at in points]) for name in points[0]}
        chosen = cells.sel(along)
        shape = (len(self.methods), len(points), -1, len(seeds))
        cost, seconds = (
            chosen[name].transpose("method", "point", ..., "seed").values.reshape(shape)
            for name in ("cost", "seconds")
        )
        ran = np.isfinite(seconds[0]).all(axis=(0, 2))
        return cost[0], seconds[0], np.where(ran, np.fmin.reduce(cost, axis=(0, 1, 3)), np.nan)

    def _is_used(self, axis: str) -> bool:
        owner, dot, _ = axis.partition(".")
        return not dot or owner in self.methods

    def _labels(self, points: Sequence[Point]) -> dict[str, list[Any]]:
        return {name: sorted({point[name] for point in points}) for name in self.defaults}
