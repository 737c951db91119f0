"""The center on CP-SAT, with every node's clauses from the start."""

from hubtasks.models.center.narrowing import narrow
from hubtasks.models.center.problem import CenterProblem
from hubtasks.outcome import Outcome
from hubtasks.proof import ProofOptions
from hubtasks.radius.decision import Decider


def solve(problem: CenterProblem, options: ProofOptions) -> Outcome:
    return narrow(problem, options, Decider(problem, options, clauses_only=True))
