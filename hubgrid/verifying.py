"""Evaluating every stored design again, from the store alone."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from flows import stored_record
from hubgrid.reading import checks
from hubgrid.reading.cells import (
    checked_network,
    described,
    network_fingerprint,
    problem_of,
    snapshot_of,
)
from hubgrid.reading.records import missing_evaluator
from hubtasks import Problem, get_model
from instances import InputError, counted, printable
from store import Snapshot, StoreError, StoreReader

MISMATCHES_SHOWN = 20


@dataclass(frozen=True)
class Mismatch:
    """One thing that is wrong in a store.

    Attributes:
        model: the model's name.
        cell: the cell's labels; empty when the fault is not one cell's.
        reason: what is wrong.
    """

    model: str
    cell: dict[str, Any]
    reason: str

    def __str__(self) -> str:
        return printable(f"{self.model} {described(self.cell)}".strip() + f": {self.reason}")


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found. It is true when there is no mismatch.

    Attributes:
        designs: how many stored designs were evaluated again.
        mismatches: what is wrong, each with `model`, `cell` and `reason`.
        unchecked: a sentence for each model whose designs could not be evaluated.
    """

    designs: int
    mismatches: list[Mismatch]
    unchecked: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return not self.mismatches

    def __repr__(self) -> str:
        count = len(self.mismatches)
        lines = [str(mismatch) for mismatch in self.mismatches[:MISMATCHES_SHOWN]]
        lines += [f"... and {count - len(lines):,} more"] if count > len(lines) else []
        found = f"{count:,} mismatch{'es' * (count > 1)}" if count else "no mismatch"
        return "\n".join(
            [
                *lines,
                *map(printable, self.unchecked),
                f"Checked {self.designs:,} stored designs: {found}.",
            ]
        )


def verify(store: str | os.PathLike[str]) -> Verification:
    """Check each cell against its model's evaluator, and each proof against the other runs.

    A plug-in model's designs are evaluated only if this process has loaded that plug-in, with the
    source that the store records. The store itself never runs code.

    Args:
        store: a path, a zip file or an `s3://` URL.

    Returns:
        An object that is true if all is well, with `designs`, `mismatches` and `unchecked`.
    """
    reader = StoreReader(store)
    designs, unchecked = 0, []
    mismatches: list[Mismatch] = []
    for model in reader.layouts:
        try:
            snapshot = snapshot_of(reader, model)
            check = _ModelCheck(snapshot)
            count = int(np.isin(snapshot.status, checks.WITH_DESIGN).sum())
            if check.missing and count:
                unchecked.append(
                    f"NOT evaluated again: {counted(count, 'design')}, because {check.missing}. "
                    "Their bounds and networks were checked. Name its file with --plugin."
                )
            designs += 0 if check.missing else count
            mismatches += check.mismatches()
        except (StoreError, InputError) as error:
            mismatches.append(Mismatch(model, {}, str(error)))
    return Verification(designs, mismatches, unchecked)


class _ModelCheck:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._layout = snapshot, snapshot.layout
        self._name = self._layout.name
        record = stored_record(self._name, self._layout.attrs)
        self.missing = missing_evaluator(self._name, record)
        of_problem = {"network", "n", *record.parameters}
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
                yield Mismatch(self._name, {}, str(error))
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
                yield Mismatch(self._name, self._labels(index), reason)

    def _faults(self, index: tuple[int, ...], cell: dict[str, Any]) -> Iterator[str]:
        if cell["status"] not in checks.WITH_DESIGN:
            return checks.faults_without_design(cell)
        first_run = tuple(i * own for i, own in zip(index, self._is_problem_axis, strict=True))
        try:
            return checks.faults_of_design(
                cell,
                self._problem(first_run, cell["derived"]),
                self._layout.attrs.get("sense", "min"),
            )
        except (StoreError, ValueError) as error:
            return iter([f"its problem cannot be rebuilt: {error}"])

    def _build_problem(self, index: tuple[int, ...], derived: str) -> Problem | None:
        cell = self._layout.settings | self._labels(index)
        network = self._network(network_fingerprint(self._layout.networks, cell))
        return None if self.missing else problem_of(self._name, network, cell, derived)

    def _between_runs(self) -> Iterator[Mismatch]:
        status = self._snapshot.status
        run_axes = tuple(axis for axis, own in enumerate(self._is_problem_axis) if not own)
        sign = np.ones([1 if axis in run_axes else size for axis, size in enumerate(status.shape)])
        for index in np.ndindex(sign.shape):
            if self._sense(index) == "max":
                sign[index] = -1
        cost, lower = (sign * self._snapshot.read(name) for name in ("objective", "bound"))
        for index, reason in checks.contradictions(status, cost, lower, run_axes):
            yield Mismatch(self._name, self._labels(index), reason)

    def _sense(self, index: tuple[int, ...]) -> str:
        if self.missing:
            return str(self._layout.attrs["sense"])
        return get_model(self._name).sense(self._layout.settings | self._labels(index))

    def _labels(self, index: tuple[int, ...]) -> dict[str, Any]:
        axes = self._layout.axes.items()
        return {axis: labels[i] for (axis, labels), i in zip(axes, index, strict=True)}
