"""The center on CP-SAT, with every node's clauses from the start."""

from hubtasks.engines.radius.decision import Decider
from hubtasks.method import Outcome, Run
from hubtasks.models.center.narrowing import narrow
from hubtasks.models.center.problem import CenterProblem


def solve(problem: CenterProblem, run: Run) -> Outcome:
    return narrow(problem, run, Decider(problem, run, clauses_only=True))
