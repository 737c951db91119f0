"""The paper's radius: a triangle of center optima."""

from collections.abc import Mapping
from typing import Any

from hubtasks.engines.radius.decision import Decider
from hubtasks.method import Run
from hubtasks.models.center import MODEL as CENTER
from hubtasks.models.center.narrowing import narrow
from hubtasks.models.center.problem import CenterProblem
from instances.network import Network

HUB_COUNTS = (2, 3, 4, 5)
PROOF_EFFORT = 20.0
"""CP-SAT's deterministic time for each optimum: a clock would make the radius vary by load."""


def center_triangle(network: Network, values: Mapping[str, Any]) -> list[float]:
    sites = network.n if values["candidates"] is None else int(values["candidates"].sum())
    optima = []
    for p in [p for p in HUB_COUNTS if p <= sites] or [1]:
        problem, run = CenterProblem(network, {**values, "p": p}), Run(CENTER)
        outcome = narrow(problem, run, Decider(problem, run, effort=PROOF_EFFORT))
        assert outcome.design is not None
        optima.append(problem.evaluate(outcome.design).objective)
    least, greatest = min(optima), max(optima)
    return [least, min(max(sum(optima) / len(optima), least), greatest), greatest]
