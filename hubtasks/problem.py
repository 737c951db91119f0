"""One model on one network with all its parameters settled, and the evaluator of its designs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instances.errors import InputError, NotApplicableError
from instances.network import Network

Design = dict[str, Any]
"""Everything decided: always `hub_of`, and `hubs` unless those are the values of `hub_of`."""


@dataclass(frozen=True)
class Evaluation:
    """What a model's evaluator says of a design.

    Attributes:
        objective: its value; NaN for a design too malformed to have one.
        terms: the parts of the objective, by name.
        violations: a sentence for each constraint that it breaks.
    """

    objective: float
    terms: dict[str, float] = field(default_factory=dict)
    violations: list[str] = field(default_factory=list)

    @property
    def feasible(self) -> bool:
        """Whether it breaks no constraint."""
        return not self.violations


class Problem(ABC):
    """A model on a network. Its `evaluate` alone says what a design costs and what it breaks.

    Args:
        network: the network.
        values: every parameter, resolved; one whose default is derived arrives as None.
    """

    sense = "min"
    single_allocation = True
    """If false, the design is `hubs`, and `hub_of` only shows which hub a node uses most."""
    checking_seconds = 0.0
    """Held back from the time limit, where checking one design takes long."""

    def __init__(self, network: Network, values: Mapping[str, Any]) -> None:
        self.network = network
        self.n = network.n
        self.values = dict(values)
        """The parameters. A model enters here each default that is too large for `derived`."""
        self.derived: dict[str, Any] = {}
        """Small defaults worked out for this network, by parameter name, for the record."""
        self.candidates = self._nodes("candidates", True)
        """What defaults are derived from. Solvers choose among `eligible`."""
        self.required = self._nodes("required", False)
        self.forbidden = self._nodes("forbidden", False)
        self.eligible: np.ndarray = self.candidates & ~self.forbidden
        """The nodes that may be hubs. They include all that are `required`."""
        for node in np.flatnonzero(self.required & ~self.eligible)[:1]:
            clash = "forbidden" if self.forbidden[node] else "not among the candidates"
            raise InputError(f"{network.names[node]} is both required and {clash}.")
        if not self.eligible.any():
            raise NotApplicableError("No node may be a hub: see candidates and forbidden.")

    def _nodes(self, name: str, default: bool) -> np.ndarray:
        if self.values.get(name) is None:
            self.values[name] = np.full(self.n, default)
        return np.array(self.values[name])

    @property
    def settings(self) -> dict[str, Any]:
        """Every parameter, derived defaults included. Given again, they make the same problem."""
        return {k: self.derived.get(k) if x is None else x for k, x in self.values.items()}

    @abstractmethod
    def evaluate(self, design: Design) -> Evaluation:
        """Score a design.

        Args:
            design: a whole design, of arrays or plain lists. It may be malformed.

        Returns:
            Its objective, and each constraint that it breaks.
        """

    def complete(self, design: Design) -> Design:
        """Make the decisions that a design leaves out, such as vehicles.

        Args:
            design: what it gives is never changed.

        Returns:
            The whole design. A malformed one comes back as it is, for `evaluate`.
        """
        return design

    def obstacle(self) -> str | None:
        """Look, at little cost, for a limit that provably no design can meet.

        Returns:
            A sentence that names it, or None.
        """
        return None

    def checked_p(self, p: int) -> int:
        """Refuse a number of hubs unless it lies between the required and the eligible.

        Args:
            p: the number of hubs.

        Returns:
            The same number.
        """
        available, required = int(self.eligible.sum()), int(self.required.sum())
        if p > available:
            what = "nodes" if self.candidates.all() else "candidates"
            what += " that are not forbidden" * bool(self.forbidden.any())
            raise NotApplicableError(f"p = {p} is more than the {available} {what}.")
        if p < required:
            raise NotApplicableError(f"p = {p} is less than the {required} required hubs.")
        return int(p)


def allocation_violations(problem: Problem, hub_of: Any, p: int | None) -> list[str]:
    """Check that `hub_of` is a single allocation to eligible hubs, with all that are required.

    Args:
        problem: the problem.
        hub_of: each node's hub.
        p: the number of hubs; None for any.

    Returns:
        What is wrong with it. If nothing is, it is safe to index with.
    """
    names = problem.network.names
    try:
        hub_of = np.asarray(hub_of)
    except ValueError:
        return ["hub_of must be a flat list"]
    if hub_of.shape != (problem.n,) or hub_of.dtype.kind not in "iu":
        return [f"hub_of must give one node index for each of the {problem.n} nodes"]
    if hub_of.min() < 0 or hub_of.max() >= problem.n:
        return ["hub_of names a node outside the network"]
    hubs = np.unique(hub_of)
    violations = [f"hub {names[k]} is not its own hub" for k in hubs[hub_of[hubs] != hubs]]
    return violations + hub_violations(problem, hubs, p)


def hub_violations(problem: Problem, hubs: np.ndarray, p: int | None) -> list[str]:
    """What is wrong with these distinct nodes as the set of hubs."""
    names, missing = problem.network.names, problem.required.copy()
    missing[hubs] = False
    violations = [f"hub {names[k]} is not a candidate" for k in hubs[~problem.candidates[hubs]]]
    violations += [f"hub {names[k]} is forbidden" for k in hubs[problem.forbidden[hubs]]]
    violations += [f"{names[k]} is required, but is not a hub" for k in np.flatnonzero(missing)]
    if p is not None and len(hubs) != p:
        violations.append(f"there are {len(hubs)} hubs, not p = {p}")
    return violations


def scaled(factor: Any, length: np.ndarray) -> np.ndarray:
    """factor × length, where a leg that cannot be used stays infinite even at a factor of 0."""
    if np.ndim(factor) == 0 and factor > 0:
        return np.asarray(factor * length)
    no_road = np.isinf(length)
    return np.where(no_road, np.inf, factor * np.where(no_road, 0.0, length))
