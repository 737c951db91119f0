"""Evaluating every stored design again, from the store alone."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hubgrid.reading import checks
from hubgrid.reading.cells import (
    checked_network,
    described,
    network_fingerprint,
    printable,
    problem_of,
    snapshot_of,
)
from hubtasks.problem import Problem
from hubtasks.registry import get_model
from instances.errors import InputError
from store.errors import StoreError
from store.reader import StoreReader
from store.snapshot import Snapshot

MISMATCHES_SHOWN = 20


@dataclass(frozen=True)
class Mismatch:
    model: str
    cell: dict[str, Any]
    """The cell's labels; empty when the fault is not one cell's."""
    reason: str

    def __str__(self) -> str:
        return printable(f"{self.model} {described(self.cell)}".strip() + f": {self.reason}")


@dataclass(frozen=True, repr=False)
class Verification:
    """True when nothing is amiss."""

    designs: int
    mismatches: list[Mismatch]

    def __bool__(self) -> bool:
        return not self.mismatches

    def __repr__(self) -> str:
        count = len(self.mismatches)
        lines = [str(mismatch) for mismatch in self.mismatches[:MISMATCHES_SHOWN]]
        lines += [f"... and {count - len(lines):,} more"] if count > len(lines) else []
        found = f"{count:,} mismatch{'es' * (count > 1)}" if count else "no mismatch"
        return "\n".join([*lines, f"Checked {self.designs:,} stored designs: {found}."])


def verify(store: str | os.PathLike[str]) -> Verification:
    """Check each cell against its model's evaluator, and each proof against the other runs."""
    reader = StoreReader(store)
    designs = 0
    mismatches: list[Mismatch] = []
    for model in reader.layouts:
        try:
            snapshot = snapshot_of(reader, model)
            designs += int(np.isin(snapshot.status, checks.WITH_DESIGN).sum())
            mismatches += _ModelCheck(snapshot).mismatches()
        except (StoreError, InputError) as error:
            mismatches.append(Mismatch(model, {}, str(error)))
    return Verification(designs, mismatches)


class _ModelCheck:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._layout = snapshot, snapshot.layout
        self._model = get_model(self._layout.name)
        of_problem = {"network", "n", *(parameter.name for parameter in self._model.parameters)}
        self._is_problem_axis = [axis in of_problem for axis in self._layout.axes]
        self._network = lru_cache(maxsize=8)(partial(checked_network, snapshot.backend))
        self._problem = lru_cache(maxsize=4)(self._build_problem)

    def mismatches(self) -> Iterator[Mismatch]:
        spans = [
            np.split(np.arange(size), range(chunk, size, chunk))
            for size, chunk in zip(self._layout.shape, self._layout.chunks, strict=True)
        ]
        for picks in itertools.product(*spans):
            try:
                yield from self._of_chunk(list(picks))
            except StoreError as error:
                yield Mismatch(self._model.name, {}, str(error))
        yield from self._between_runs()

    def _of_chunk(self, picks: list[np.ndarray]) -> Iterator[Mismatch]:
        finished = np.argwhere(self._snapshot.read("status", picks))
        if not len(finished):
            return
        nodes = np.arange(self._layout.lengths["node"])
        values = {
            name: self._snapshot.read(
                name,
                [*picks, nodes] if name == "hub_of" else picks,
                if_retried="retried" if name == "message" else None,
            )
            for name in checks.VARIABLES
        }
        for offsets in map(tuple, finished):
            index = tuple(int(pick[offset]) for pick, offset in zip(picks, offsets, strict=True))
            for reason in self._faults(index, {name: x[offsets] for name, x in values.items()}):
                yield Mismatch(self._model.name, self._labels(index), reason)

    def _faults(self, index: tuple[int, ...], cell: dict[str, Any]) -> Iterator[str]:
        if cell["status"] not in checks.WITH_DESIGN:
            return checks.faults_without_design(cell)
        first_run = tuple(i * own for i, own in zip(index, self._is_problem_axis, strict=True))
        try:
            return checks.faults_of_design(cell, self._problem(first_run, cell["derived"]))
        except (StoreError, ValueError) as error:
            return iter([f"its problem cannot be rebuilt: {error}"])

    def _build_problem(self, index: tuple[int, ...], derived: str) -> Problem:
        cell = self._layout.settings | self._labels(index)
        network = self._network(network_fingerprint(self._layout.networks, cell))
        return problem_of(self._model.name, network, cell, derived)

    def _between_runs(self) -> Iterator[Mismatch]:
        status = self._snapshot.status
        run_axes = tuple(axis for axis, own in enumerate(self._is_problem_axis) if not own)
        sign = np.ones([1 if axis in run_axes else size for axis, size in enumerate(status.shape)])
        for index in np.ndindex(sign.shape):
            if self._model.sense(self._layout.settings | self._labels(index)) == "max":
                sign[index] = -1
        cost, lower = (sign * self._snapshot.read(name) for name in ("objective", "bound"))
        for index, reason in checks.contradictions(status, cost, lower, run_axes):
            yield Mismatch(self._model.name, self._labels(index), reason)

    def _labels(self, index: tuple[int, ...]) -> dict[str, Any]:
        axes = self._layout.axes.items()
        return {axis: labels[i] for (axis, labels), i in zip(axes, index, strict=True)}
