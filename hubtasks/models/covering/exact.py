"""Covering, proven on only the nodes that turn out to matter."""

from hubtasks.engines.radius.decision import Decider
from hubtasks.method import Outcome, Run
from hubtasks.models.covering.fewest import fewest_hubs
from hubtasks.models.covering.problem import CoveringProblem


def solve(problem: CoveringProblem, run: Run) -> Outcome:
    return fewest_hubs(problem, run, Decider(problem, run))
