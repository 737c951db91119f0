"""Branch and bound for the median, on bounds from linearised costs. See docs/median-proof.md."""

import numpy as np

from hubtasks.method import Outcome, Run
from hubtasks.models.median.bound.incumbent import Incumbent
from hubtasks.models.median.bound.subproblem import Subproblem, split
from hubtasks.models.median.bound.tightening import Tightener
from hubtasks.models.median.costs import costs_of
from hubtasks.models.median.problem import MedianProblem

WORKING_MEMORY = 2e9
"""Bytes for the potentials being worked on."""
WAITING_MEMORY = 5e8
"""Bytes for the waiting subproblems, past which the search goes depth first to use them up."""
REHEATING = 3.0

_CRAMPED = "The full proof would not fit in memory, so a cheaper bound was used."


def solve(problem: MedianProblem, run: Run) -> Outcome:
    costs = costs_of(problem)
    incumbent = Incumbent(costs, descend=run.warm_start)
    incumbent.offer_rounded(-costs.access.sum(axis=0), -costs.access)
    if start := run.start_design(problem, stall=2 + problem.n // 25):
        incumbent.offer(start["hub_of"])
    tightener = Tightener(costs, incumbent, run.clock, WORKING_MEMORY)

    waiting = [tightener.root()]
    tightener.bound_access_alone(waiting[0])
    while waiting and not run.clock.expired:
        part = _take_next(waiting)
        with np.errstate(all="ignore"):
            if not tightener.tighten(part):
                continue
        if tightener.cramped and _bytes(part) > WAITING_MEMORY / 8:
            waiting.append(part)
            break
        part.blur = min(REHEATING * part.blur, tightener.first_blur)
        waiting += split(part, tightener.mass)

    bound = min([incumbent.cutoff, *(part.bound for part in waiting)])
    fell_back = tightener.cramped and bound < incumbent.cutoff
    return Outcome({"hub_of": incumbent.hub_of}, bound, message=_CRAMPED if fell_back else "")


def _take_next(waiting: list[Subproblem]) -> Subproblem:
    """The weakest bound first, so that the global bound rises; among equals, the newest."""
    if sum(map(_bytes, waiting)) > WAITING_MEMORY:
        return waiting.pop()
    return waiting.pop(min(reversed(range(len(waiting))), key=lambda place: waiting[place].bound))


def _bytes(part: Subproblem) -> int:
    return part.potentials.value.nbytes + part.allowed.nbytes
