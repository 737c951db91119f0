"""A study's plan: its grids, checked against its store, and the work left in them."""

import math
from collections.abc import Mapping

import numpy as np

from flows.plan.grid import Grid, model_grid, study_axes
from flows.plan.work import Points, Work
from flows.study.networks import Networks
from flows.study.study import ModelStudy, Study
from hubtasks.registry import settings_of
from instances.errors import InputError, NotApplicableError
from store.reader import StoreReader

MAX_CELLS = 20_000_000


class Plan:
    """Making one reads the networks and the store, raises every refusal, and writes nothing."""

    def __init__(self, study: Study, location: str, retry_failed: bool, only: Points) -> None:
        self.study, self.location = study, location
        self.networks = Networks(study.networks, study.folder)
        sizes = study.sizes or sorted({self.networks.own_size(label) for label in study.networks})
        _refuse_too_large(study, sizes)
        reader = StoreReader(location, missing_ok=True)
        self.grids = [model_grid(study, m, sizes, self.networks, reader) for m in study.models]
        for part, grid in zip(study.models, self.grids, strict=True):
            self._refuse_misfits(part, grid)
        self._choice = (retry_failed, only)
        self.works: list[Work] = []
        self.update({grid.model: reader.status(grid.spec) for grid in self.grids})

    def update(self, statuses: Mapping[str, np.ndarray]) -> None:
        self.works = [Work(grid, statuses[grid.model], *self._choice) for grid in self.grids]

    @property
    def runs(self) -> int:
        return sum(len(part.runs) for work in self.works for part in work.methods)

    def _refuse_misfits(self, part: ModelStudy, grid: Grid) -> None:
        """A list of the wrong length, or a name that a network lacks, would fail every run."""
        parameters = settings_of(part.name)
        written = [*part.given.items(), *((a, x) for a, axis in part.axes.items() for x in axis)]
        suspects = [(name, value) for name, value in written if isinstance(value, str | list)]
        picks = {(s.where["network"], s.where["n"]): s.where for s in grid.spec.networks}
        for where in picks.values() if suspects else ():
            network = self.networks.get(grid.pick(where))
            for name, value in suspects:
                try:
                    parameters[name].kind.resolve(name, value, network)
                except NotApplicableError:
                    pass
                except InputError as error:
                    place = f"{part.name} on {where['network']} with n = {where['n']}"
                    raise InputError(f"{place}: {error}") from None


def _refuse_too_large(study: Study, sizes: list[int]) -> None:
    grids = [study_axes(study, part, sizes) for part in study.models]
    cells = sum(math.prod(len(labels) for labels in axes.values()) for axes in grids)
    if cells > MAX_CELLS:
        lengths = {axis: len(labels) for axes in grids for axis, labels in axes.items()}
        longest = max(lengths, key=lengths.__getitem__)
        raise InputError(
            f"[grid] has {cells:,} cells, and a study may have {MAX_CELLS:,}. "
            f"Its longest axis is {longest}, with {lengths[longest]:,} values."
        )
