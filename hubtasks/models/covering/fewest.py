"""Covering's proof: ask for a design with fewer hubs than the best known."""

from hubtasks.engines.radius.decision import Decider
from hubtasks.engines.radius.times import own_hubs
from hubtasks.method import Outcome, Run
from hubtasks.models.covering.problem import CoveringProblem

_UNDECIDED = "Whether fewer hubs will do could not be decided in the time and memory at hand."
_NO_DESIGN = "No choice of hubs keeps every route within the radius."


def fewest_hubs(problem: CoveringProblem, run: Run, decider: Decider) -> Outcome:
    best = run.start_design(problem, population=4, generations=1)
    most = int(problem.candidates.sum())
    if best is not None:
        decider.watch_outskirts(best["hub_of"])
        most = len(own_hubs(best["hub_of"])) - 1
    hub_of, fewest = decider.decide(problem.limit, 1, most, run.clock.part(0.85))
    if fewest > most and best is None:
        return Outcome(infeasible=True, message=_NO_DESIGN)
    if hub_of is not None:
        best = {"hub_of": hub_of}
    if best is not None and problem.evaluate(best).objective == fewest:
        return Outcome(best, fewest)

    later = None if run.clock.expired else run.start_design(problem, share=1.0, stall=20)
    designs = filter(None, [best, later])
    best = min(designs, key=lambda design: problem.evaluate(design).objective, default=None)
    undecided = best is not None and problem.evaluate(best).objective > fewest
    return Outcome(best, fewest, message=_UNDECIDED if undecided else "")
