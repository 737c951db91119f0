"""The center's proof: ask about one limit after another until the design meets the bound."""

import numpy as np

from hubtasks.engines.radius.decision import Decider
from hubtasks.engines.radius.moves import descend
from hubtasks.engines.radius.times import nearest_allocation
from hubtasks.method import Outcome, Run
from hubtasks.models.center.problem import CenterProblem

JUST_BELOW = 1 - 1e-9
_PROBES_A_BISECTION = 2
_CLOSE_ENOUGH_TO_GIVE_UP = 0.998
_UNDECIDED = "A limit below this design's could not be decided in the time and memory at hand."


def narrow(problem: CenterProblem, run: Run, decider: Decider) -> Outcome:
    """Mostly probe just below the best design, since one refusal there ends the proof."""
    clock, p = run.clock, problem.p
    start = run.start_design(problem, population=4, generations=2)
    first_sites = np.flatnonzero(problem.candidates)[:p]
    best = nearest_allocation(decider.times, first_sites) if start is None else start["hub_of"]
    decider.watch_outskirts(best)
    bound, longest = problem.unavoidable_route().time, problem.longest_route(best).time
    undecided, questions = np.inf, 0
    while bound < min(longest * JUST_BELOW, undecided * _CLOSE_ENOUGH_TO_GIVE_UP):
        if clock.expired:
            break
        questions += 1
        probing = longest * JUST_BELOW < undecided and questions % (_PROBES_A_BISECTION + 1)
        limit = longest * JUST_BELOW if probing else (bound + min(longest, undecided)) / 2
        hub_of, fewest = decider.decide(limit, p, p, clock.part(0.85 if probing else 0.5))
        if hub_of is not None:
            if run.warm_start:
                descend(decider.times, hub_of, bound, True, questions)
            best, longest = hub_of, problem.longest_route(hub_of).time
        elif fewest > p:
            bound = limit
        else:
            undecided = limit
    proven = bound >= longest * JUST_BELOW
    return Outcome({"hub_of": best}, bound, message="" if proven else _UNDECIDED)
