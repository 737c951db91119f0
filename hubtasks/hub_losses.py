"""What it costs to close each hub of an optimal design, or to open each other node."""

import math
from typing import Any

import numpy as np

from hubtasks.parametric import meets
from hubtasks.problem import Design, Problem
from hubtasks.result import Result, Status


class HubLosses:
    """For each node, the best cost and bound among designs that reverse the optimum's choice.

    Every design found serves all the nodes that it reverses, and bounds are shared where one
    reversal implies another, so that not every node needs a proof of its own. Costs are
    objectives, negated where those are maximised.
    """

    def __init__(self, problem: Problem, optimum: Result) -> None:
        self.problem, self.sign = problem, 1 if problem.sense == "min" else -1
        self.is_hub = self._hubs_of(optimum.design)
        self.cost = np.full(problem.n, math.inf)
        self.bound = np.full(problem.n, np.fmax(self.sign * optimum.bound, -math.inf))
        self._designs: list[Design | None] = [None] * problem.n
        self._has_p = "p" in problem.values
        self.bound[problem.required | ~problem.eligible] = math.inf

    def _hubs_of(self, design: Design) -> np.ndarray:
        return np.isin(np.arange(self.problem.n), design["hubs"])

    @property
    def proven(self) -> np.ndarray:
        return np.array(list(map(meets, self.cost, self.bound)))

    def pending(self) -> list[int]:
        """The nodes that still want a proof, the hubs first."""
        return sorted(np.flatnonzero(~self.proven).tolist(), key=lambda k: not self.is_hub[k])

    def changes(self, node: int) -> dict[str, Any]:
        """The settings that reverse this node."""
        name = "forbidden" if self.is_hub[node] else "required"
        return {name: getattr(self.problem, name) | (np.arange(self.problem.n) == node)}

    def start_for(self, node: int) -> Design | None:
        return self._designs[node]

    def record(self, node: int, result: Result) -> None:
        bound = math.inf if result.status == Status.INFEASIBLE else self.sign * result.bound
        self.bound[node] = np.fmax(bound, self.bound[node])
        if result.design:
            cost = self.sign * result.objective
            for other in np.flatnonzero(self._hubs_of(result.design) != self.is_hub):
                if cost < self.cost[other]:
                    self.cost[other], self._designs[other] = cost, result.design
        if self._has_p:  # to open a node is then to close some hub
            others = ~self.is_hub
            self.bound[others] = np.maximum(self.bound[others], self.bound[self.is_hub].min())
