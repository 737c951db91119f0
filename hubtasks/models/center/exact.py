"""The center, proven on only the nodes that turn out to matter."""

from hubtasks.engines.radius.decision import Decider
from hubtasks.method import Outcome, Run
from hubtasks.models.center.narrowing import narrow
from hubtasks.models.center.problem import CenterProblem


def solve(problem: CenterProblem, run: Run) -> Outcome:
    return narrow(problem, run, Decider(problem, run))
