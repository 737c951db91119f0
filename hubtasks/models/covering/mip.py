"""Covering on CP-SAT, with every node's clauses from the start."""

from hubtasks.models.covering.fewest import fewest_hubs
from hubtasks.models.covering.problem import CoveringProblem
from hubtasks.outcome import Outcome
from hubtasks.proof import ProofOptions
from hubtasks.radius.decision import Decider


def solve(problem: CoveringProblem, options: ProofOptions) -> Outcome:
    return fewest_hubs(problem, options, Decider(problem, options, clauses_only=True))
