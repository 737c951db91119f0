"""The best design that a proof has found so far, and the cutoff that it sets."""

import math

from hubtasks.method import Outcome
from hubtasks.problem import Design, Problem
from hubtasks.tolerances import CLOSING_GAP


def cutoff_of(cost: float) -> float:
    """A branch whose lower bound reaches this cannot improve on a design of this cost."""
    return cost - CLOSING_GAP * abs(cost) if math.isfinite(cost) else cost


class Incumbent:
    """The best design that a proof has found so far.

    Costs are objectives, negated where those are maximised.

    Args:
        problem: the problem whose evaluator checks each design.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.design: Design | None = None
        self.cost = math.inf
        self._sign = 1 if problem.sense == "min" else -1

    @property
    def cutoff(self) -> float:
        """A branch whose lower bound reaches this can be closed."""
        return cutoff_of(self.cost)

    def offer(self, design: Design | None, estimate: float = -math.inf) -> bool:
        """Keep the design if the evaluator finds it feasible and the best so far.

        Args:
            design: a whole design, or None.
            estimate: the solver's own cost of it, which spares the evaluator one that is no better.

        Returns:
            Whether it was kept.
        """
        if design is None or estimate >= self.cost:
            return False
        evaluation = self.problem.evaluate(design)
        better = evaluation.feasible and self._sign * evaluation.objective < self.cost
        if better:
            self.design, self.cost = design, self._sign * evaluation.objective
        return bool(better)

    def outcome(self, open_bound: float = math.inf, message: str = "") -> Outcome:
        """Give the proof's answer.

        Args:
            open_bound: the least lower bound of the branches still open; infinite if none is.
            message: a note for the result.

        Returns:
            The design and its bound, or that the problem is infeasible.
        """
        bound = min(open_bound, self.cutoff)
        if bound == math.inf:
            return Outcome(infeasible=True, message=message)
        return Outcome(self.design, self._sign * bound, message=message)
