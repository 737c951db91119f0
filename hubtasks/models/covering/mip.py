"""Covering on CP-SAT, with every node's clauses from the start."""

from hubtasks.engines.radius.decision import Decider
from hubtasks.method import Outcome, Run
from hubtasks.models.covering.fewest import fewest_hubs
from hubtasks.models.covering.problem import CoveringProblem


def solve(problem: CoveringProblem, run: Run) -> Outcome:
    return fewest_hubs(problem, run, Decider(problem, run, clauses_only=True))
