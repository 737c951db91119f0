"""Covering's proof, which asks for a design with fewer hubs than the best known, and its radius."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hubtasks.engines.radius.decision import Decider
from hubtasks.incumbent import Incumbent
from hubtasks.method import Outcome, Run
from hubtasks.models.center import MODEL as CENTER
from hubtasks.models.center.problem import CenterProblem
from hubtasks.models.center.proof import threshold_search
from hubtasks.models.covering.problem import CoveringProblem
from instances.errors import NotApplicableError
from instances.network import Network

HUB_COUNTS = (2, 3, 4, 5)
PROOF_EFFORT = 20.0
"""CP-SAT's deterministic time for each optimum: a clock would make the radius vary by load."""
_UNDECIDED = "Whether fewer hubs will do could not be decided within the time limit and memory."
_NO_DESIGN = "No choice of hubs keeps every route within the radius."


def exact(problem: CoveringProblem, run: Run) -> Outcome:
    """The proof on only the nodes that turn out to matter."""
    return _fewest_hubs(problem, run, Decider(problem, run))


def mip(problem: CoveringProblem, run: Run) -> Outcome:
    """The proof on CP-SAT, with every node's clauses from the start."""
    return _fewest_hubs(problem, run, Decider(problem, run, clauses_only=True))


def _fewest_hubs(problem: CoveringProblem, run: Run, decider: Decider) -> Outcome:
    best, most = Incumbent(problem), int(problem.eligible.sum())
    start = run.start_design(problem, population=4, generations=1)
    if start and best.offer(start):
        decider.activate_remotest(np.asarray(start["hub_of"]))
        most = int(best.cost) - 1
    hub_of, fewest = decider.decide(problem.limit, 1, most, run.clock.part(0.85))
    if fewest > most and best.design is None:
        return best.outcome(message=_NO_DESIGN)
    best.offer(None if hub_of is None else {"hub_of": hub_of})
    if best.cost > fewest and not run.clock.expired:
        best.offer(run.start_design(problem, share=1.0, stall=20))
    undecided = best.design is not None and best.cost > fewest
    return Outcome(best.design, fewest, message=_UNDECIDED if undecided else "")


def default_radius(network: Network, values: Mapping[str, Any]) -> list[float]:
    """The paper's radius: the least, mean and greatest of the center's optima for a few p."""
    sites = network.n if values["candidates"] is None else int(values["candidates"].sum())
    optima = []
    for p in [p for p in HUB_COUNTS if p <= sites] or [1]:
        problem, run = CenterProblem(network, {**values, "p": p}), Run(CENTER)
        design = threshold_search(problem, run, Decider(problem, run, effort=PROOF_EFFORT)).design
        if design is not None:
            optima.append(problem.evaluate(design).objective)
    if not optima:
        raise NotApplicableError(
            "radius has no default here, since no design with 2 to 5 hubs avoids the legs that "
            "cannot be used: give one."
        )
    least, greatest = min(optima), max(optima)
    return [least, min(max(sum(optima) / len(optima), least), greatest), greatest]
