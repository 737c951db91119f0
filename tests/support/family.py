"""The known answers for the median and fixed-charge models in all their variants."""

import csv
import json
from typing import Any, NamedTuple

from tests.support.cases import FOLDER


class Published(NamedTuple):
    model: str
    network: str
    n: int
    settings: dict[str, Any]
    objective: float
    proven: bool


def family_cases():
    """Small instances whose optimum (None where infeasible) was found by exhaustive search."""
    return json.loads((FOLDER / "family.json").read_text())


def family_optima(allocation):
    """The rows of family_optima.csv with this kind of allocation."""
    with (FOLDER / "family_optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["allocation"] == allocation]
    kinds = {"p": int, "alpha": float, "allocation": str, "fixed_cost": str, "hub_capacity": str}
    return [
        Published(
            row["model"],
            row["network"],
            int(row["n"]),
            {name: kind(row[name]) for name, kind in kinds.items() if row[name]},
            float(row["objective"]),
            row["kind"] == "optimal",
        )
        for row in rows
    ]
