"""What is left to do in one model's grid, held as arrays: no object is made for a cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flows.cells import FAILED, PENDING, SKIPPED, STATUS_NAMES
from flows.plan.grid import Grid
from hubtasks.registry import get_method
from instances.errors import NotApplicableError
from store.labels import canonical

Points = Sequence[Mapping[str, Any]] | None
"""Where given, only the cells that have all the labels of one of these are part of the study."""


@dataclass(frozen=True)
class MethodWork:
    """The cells that differ only on axes which the method ignores share one run.

    Such a set is named by its first cell, and `offsets` lead from there to all of them.
    """

    method: str
    offsets: np.ndarray
    runs: np.ndarray
    copies: np.ndarray
    """Sets whose run is stored, but not yet shown at all their cells."""


class Work:
    def __init__(self, grid: Grid, status: np.ndarray, retry_failed: bool, only: Points) -> None:
        self.grid, self.status = grid, status
        self.finished = status != PENDING
        if retry_failed:
            self.finished &= status != FAILED
        for network, n in grid.asked_anew:
            if network in grid.axes["network"] and n in grid.axes["n"]:
                place = self._place(network=network, n=n)
                self.finished[place] &= status[place] != SKIPPED
        self.asked = np.zeros_like(self.finished)
        self.asked[grid.asked] = True
        if only is not None:
            self.asked &= self._matching(only)
        self.open = self.asked & ~self.finished
        self.skips = [skip for skip in self._skips() if len(skip[0])]
        """Open cells that make no sense, with the reason."""
        methods = [method for method in grid.axes["method"] if grid.has(method)]
        self.methods = [self._method_work(method) for method in methods]

    @cached_property
    def strides(self) -> dict[str, int]:
        shape = self.status.shape
        return {axis: int(np.prod(shape[i + 1 :])) for i, axis in enumerate(self.grid.axes)}

    def indices(self, cells: np.ndarray, axis: str) -> np.ndarray:
        return cells // self.strides[axis] % len(self.grid.axes[axis])

    def labels(self, cells: np.ndarray, axes: list[str]) -> list[dict[str, Any]]:
        columns = [
            [self.grid.axes[axis][index] for index in self.indices(cells, axis).tolist()]
            for axis in axes
        ]
        return [dict(zip(axes, row, strict=True)) for row in zip(*columns, strict=True)]

    def counts(self) -> np.ndarray:
        """The study's cells by status; those to be solved again count as pending."""
        status = np.where(self.finished, self.status, PENDING)[self.asked]
        return np.array([np.count_nonzero(status == code) for code in range(len(STATUS_NAMES))])

    def _matching(self, points: Sequence[Mapping[str, Any]]) -> np.ndarray:
        mask = np.zeros_like(self.finished)
        for point in points:
            mask[self._place(**canonical(point))] = True
        return mask

    def _place(self, **labels: Any) -> tuple[slice, ...]:
        def along(axis: str) -> slice:
            if axis not in labels:
                return slice(None)
            index = self.grid.axes[axis].index(labels[axis])
            return slice(index, index + 1)

        return tuple(along(axis) for axis in self.grid.axes)

    def _cells(self, mask: np.ndarray, place: tuple[slice, ...]) -> np.ndarray:
        """The flat numbers of a mask's cells, where the mask begins at that place."""
        found = np.flatnonzero(mask)
        cells = np.zeros_like(found)
        for size, part, stride in reversed(
            list(zip(mask.shape, place, self.strides.values(), strict=True))
        ):
            found, index = np.divmod(found, size)
            cells += (index + (part.start or 0)) * stride
        return cells

    def _skips(self) -> Iterator[tuple[np.ndarray, str]]:
        for labels, message in self._senseless():
            place = self._place(**labels)
            cells = self._cells(self.open[place], place)
            self.open[place] = False
            yield cells, message

    def _senseless(self) -> Iterator[tuple[dict[str, Any], str]]:
        grid = self.grid
        for (network, n), message in grid.absent.items():
            yield {"network": network, "n": n}, message
        for method in grid.axes["method"]:
            try:
                get_method(grid.model, method)
            except NotApplicableError as error:
                yield {"method": method}, str(error)
        for p in grid.axes.get("p", [grid.values.get("p")]):
            for n in grid.axes["n"]:
                if p is not None and p > n:
                    yield {"n": n, "p": p}, f"p = {p} is more than the {n} nodes."

    def _method_work(self, method: str) -> MethodWork:
        names = list(self.grid.axes)
        ignored = tuple(names.index(axis) for axis in self.grid.ignored_by(method))
        place = self._place(method=method)
        is_open = self.open[place].any(axis=ignored, keepdims=True)
        is_stored = self.finished[place].any(axis=ignored, keepdims=True)
        spread = [size if i in ignored else 1 for i, size in enumerate(self.status.shape)]
        return MethodWork(
            method,
            offsets=self._cells(np.ones(spread, bool), self._place()),
            runs=self._cells(is_open & ~is_stored, place),
            copies=self._cells(is_open & is_stored, place),
        )
