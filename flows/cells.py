"""What the cube holds for each cell, and how a result becomes that."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hubtasks.result import Result, Status
from store.spec import Variable

STATUS_NAMES = tuple(status.value for status in Status)
PENDING, SKIPPED, FAILED = (STATUS_NAMES.index(name) for name in ("pending", "skipped", "failed"))
PROOFS = (STATUS_NAMES.index("optimal"), STATUS_NAMES.index("infeasible"))
TRACE_POINTS = 32
MESSAGE_CHARACTERS = 1000


def _variable(dtype: str, fill: Any, meaning: str, along: str | None = None) -> Variable:
    return Variable(dtype, fill, along, {"long_name": meaning})


VARIABLES = {
    "status": Variable(
        "int8",
        PENDING,
        attrs={
            "flag_values": list(range(len(STATUS_NAMES))),
            "flag_meanings": " ".join(STATUS_NAMES),
        },
    ),
    "objective": _variable("float64", math.nan, "objective of the design"),
    "bound": _variable("float64", math.nan, "proven bound on the objective"),
    "seconds": _variable("float64", math.nan, "solving time in seconds"),
    "hub_count": _variable("int16", 0, "number of hubs; 0 without a design"),
    "hub_of": _variable("int16", -1, "0-based hub of each node", "node"),
    "design": _variable("string", "", "everything decided, as JSON"),
    "derived": _variable("string", "", "defaults worked out for the cell, as JSON"),
    "trace_seconds": _variable("float64", math.nan, "when the GA's best improved", "trace"),
    "trace_objective": _variable("float64", math.nan, "the GA's best so far", "trace"),
    "message": _variable("string", "", "why a cell was skipped, failed or fell short"),
    "provenance": _variable("string", "", "versions, host and Prefect run, as JSON"),
    "repeat": _variable("bool", False, "shows a run that another cell counts"),
}


def cell_of(result: Result, worked_out: Mapping[str, Any]) -> dict[str, Any]:
    """`worked_out` holds the costly defaults that the run was handed as if they were settings."""
    trace = _thinned(result.trace)
    derived = {**result.derived, **worked_out}
    return {
        "status": STATUS_NAMES.index(result.status),
        "objective": result.objective,
        "bound": result.bound,
        "seconds": result.seconds,
        "hub_count": len(result.hubs),
        "hub_of": result.hub_of,
        "design": as_json(result.design) if result.design else "",
        "derived": as_json(derived) if derived else "",
        "trace_seconds": [seconds for seconds, _ in trace],
        "trace_objective": [objective for _, objective in trace],
        "message": result.message,
    }


def cell_without_result(status: int, message: str) -> dict[str, Any]:
    text = message.encode(errors="replace").decode()
    return {"status": status, "message": text[:MESSAGE_CHARACTERS]}


def as_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), default=lambda array: array.tolist())


def _thinned(trace: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if len(trace) <= TRACE_POINTS:
        return trace
    return [trace[round(place)] for place in np.linspace(0, len(trace) - 1, TRACE_POINTS)]
