"""The known answers in tests/cases, and awkward small networks to generate more."""

import csv
import json
from pathlib import Path

import numpy as np

from instances.network import Network

FOLDER = Path(__file__).parent.parent / "cases"


def small_cases(model=None):
    """Instances whose optimum (None where infeasible) was found by exhaustive search."""
    cases = json.loads((FOLDER / "small.json").read_text())
    cases.append(json.loads((FOLDER / "green_example.json").read_text()))
    return [case for case in cases if model in (None, case["model"])]


def network_of(case):
    return Network(flow=case["flow"], distance=case["distance"], time=case.get("time"))


def known_optima(model):
    """(network, n, settings, objective, tolerance) for each row of optima.csv.

    28 rows are published. The 181 whose source is "computed" come from other exact solvers.
    """
    with (FOLDER / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["model"] == model]
    kinds = {"p": int, "alpha": float, "phi": float}
    return [
        (
            row["network"],
            int(row["n"]),
            {name: kind(row[name]) for name, kind in kinds.items() if row[name]},
            float(row["objective"]),
            0.051 if (row["model"], row["network"]) == ("center", "ap") else 0.0101,
        )
        for row in rows
    ]


def awkward_network(rng, n):
    """By chance: asymmetric, non-metric, with ties, coincident nodes and nodes without flow."""
    points = rng.integers(0, 1000, (n, 2)).astype(float)
    if rng.random() < 0.25:
        points[rng.integers(n)] = points[rng.integers(n)]
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    style = rng.integers(4)
    if style == 1:
        distance *= rng.uniform(0.6, 1.6, (n, n))
    elif style == 2:
        distance = 100.0 * rng.integers(0, 10, (n, n))
    elif style == 3:
        distance = rng.uniform(1, 500, (n, n))
        distance += distance.T
    np.fill_diagonal(distance, 0)
    flow = rng.integers(0, 20, (n, n)) * (rng.random((n, n)) < rng.choice([0.3, 0.8, 1.0]))
    if rng.random() < 0.25:
        silent = rng.integers(n)
        flow[silent] = flow[:, silent] = 0
    return Network(flow=flow, distance=distance)
