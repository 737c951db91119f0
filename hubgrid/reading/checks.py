"""What must hold of one stored cell, and of the cells that share a problem."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hubgrid.reading.cells import CODE, STATUSES
from hubtasks import OPTIMAL_GAP, Problem, Status

SAME_OBJECTIVE = 1e-9  # sums may be taken in another order on another machine
WITH_DESIGN = (CODE[Status.OPTIMAL], CODE[Status.FEASIBLE])
VARIABLES = ("status", "objective", "bound", "hub_count", "hub_of", "design", "derived", "message")


def faults_without_design(cell: Mapping[str, Any]) -> Iterator[str]:
    if not 0 <= cell["status"] < len(STATUSES):
        yield f"{cell['status']} is not a status"
        return
    status = STATUSES[cell["status"]]
    if not math.isnan(cell["objective"]):
        yield f"it is {status}, yet has an objective"
    if status in (Status.SKIPPED, Status.FAILED) and not cell["message"]:
        yield f"it is {status}, yet has no message"


def faults_of_design(cell: Mapping[str, Any], problem: Problem | None, sense: str) -> Iterator[str]:
    """What is wrong with a cell that has a design. Without `problem`, it is not evaluated."""
    objective, bound = float(cell["objective"]), float(cell["bound"])
    try:
        design = json.loads(cell["design"])
        evaluation = problem.evaluate(design) if problem else None
        hubs, hub_of = design["hubs"], design["hub_of"]
    except (ValueError, TypeError, LookupError) as error:
        yield f"its design cannot be read ({type(error).__name__}: {error})"
        return
    if evaluation is not None and evaluation.violations:
        yield f"its design is not feasible: {'; '.join(evaluation.violations[:3])}"
    elif evaluation is not None and not math.isclose(
        evaluation.objective, objective, rel_tol=SAME_OBJECTIVE
    ):
        yield f"its objective is {objective!r}, but its design gives {evaluation.objective:.17g}"
    row = cell["hub_of"].tolist()
    if row != hub_of + [-1] * (len(row) - len(hub_of)) or cell["hub_count"] != len(hubs):
        yield "its hub_of or hub_count is not that of its design"
    gap = objective - bound if (problem.sense if problem else sense) == "min" else bound - objective
    tolerance = OPTIMAL_GAP * abs(objective)
    if gap < -tolerance:
        yield f"its bound {bound!r} is past its objective {objective!r}"
    elif cell["status"] == CODE[Status.OPTIMAL] and not gap <= tolerance:
        yield f"it is called optimal, but its bound {bound!r} does not prove {objective!r}"


def contradictions(
    status: np.ndarray, cost: np.ndarray, lower: np.ndarray, run_axes: tuple[int, ...]
) -> Iterator[tuple[tuple[int, ...], str]]:
    """Proofs that another run of the same problem refutes. Costs are to be minimised."""
    found = np.where(np.isin(status, WITH_DESIGN), cost, np.nan)
    best = np.broadcast_to(np.fmin.reduce(found, axis=run_axes, keepdims=True), status.shape)
    beaten = (lower > best + OPTIMAL_GAP * np.abs(best)) & (found != best)
    for index in map(tuple, np.argwhere(beaten)):
        yield index, f"another run's design, at {abs(best[index]):.12g}, is past its bound"
    for index in map(tuple, np.argwhere((status == CODE[Status.INFEASIBLE]) & ~np.isnan(best))):
        yield index, "it is called infeasible, but another run has a design"
