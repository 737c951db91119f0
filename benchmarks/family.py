"""Single allocation with fixed costs and capacities: the proof, and the GA on 1,000 nodes."""

from collections.abc import Iterator
from typing import Any

import hubgrid
from benchmarks.harness import Row, peak_gigabytes, seconds
from benchmarks.textbook_median import solve_textbook
from hubtasks.build import build_problem
from tests.support.family import Published, family_optima

PROOFS = (
    # what, model, capacitated, network, n, target in seconds
    ("fixed costs", "fixed_charge", False, "ap", 200, 3),
    ("fixed costs", "fixed_charge", False, "zetina", 500, 60),
    ("fixed costs", "fixed_charge", False, "zetina", 650, 300),
    ("fixed costs and capacities", "fixed_charge", True, "ap", 100, 5),
    ("fixed costs and capacities", "fixed_charge", True, "ap", 200, 30),
    ("capacitated median", "median", True, "ap", 100, 3),
)
TEXTBOOK_SIZE = 20
TEXTBOOK: dict[str, tuple[str, dict[str, Any]]] = {
    "fixed costs": ("fixed_charge", {"fixed_cost": "fixed_loose"}),
    "fixed costs and capacities": (
        "fixed_charge",
        {"fixed_cost": "fixed_loose", "hub_capacity": "capacity_tight"},
    ),
    "capacitated median": ("median", {"p": 5, "hub_capacity": "capacity_loose"}),
}
GA_SIZE, GA_SECONDS, GA_TIME_LIMIT = 1000, 60, 20


def measure(repeats: int) -> Iterator[Row]:
    """One run of each instance, in a fresh process, so that its peak memory is its own."""
    for what, model, capacitated, network, n, target in PROOFS:
        rows = [
            row
            for row in family_optima("single")
            if row[:3] == (model, network, n) and capacitated == ("hub_capacity" in row.settings)
        ]
        yield _proofs(f"{what}, `{network}` n = {n}", rows, target)
    for what, (model, settings) in TEXTBOOK.items():
        yield _against_the_textbook(what, model, settings)
    for model in ("median", "fixed_charge"):
        for capacitated in (False, True):
            yield _large_ga(model, capacitated)


def _proofs(what: str, rows: list[Published], target: float) -> Row:
    times, memory, proven = [], 0.0, True
    for model, network, n, settings, objective, _ in rows:
        gigabytes, result = peak_gigabytes(hubgrid.solve, model, network, n=n, **settings)
        times.append(result.seconds)
        memory = max(memory, gigabytes)
        proven &= result.status == "optimal" and abs(result.objective / objective - 1) < 1e-6
    product = f"{', '.join(map(seconds, times))}; {memory:.2f} GB"
    met = proven and max(times) <= target and memory < 4
    return Row(f"`exact`, {what}", f"{target} s each, 4 GB", "", product, met)


def _against_the_textbook(what: str, model: str, settings: dict[str, Any]) -> Row:
    network = hubgrid.load_network("ap", TEXTBOOK_SIZE)
    baseline, objective = solve_textbook(network, alpha=0.75, **settings)
    result = hubgrid.solve(model, network, alpha=0.75, **settings)
    return Row(
        f"`exact`, {what}, `ap` n = {TEXTBOOK_SIZE}",
        "the same optimum",
        f"textbook flow formulation in HiGHS: {seconds(baseline)}",
        f"{seconds(result.seconds)}: {baseline / result.seconds:,.0f}×",
        result.status == "optimal" and abs(objective / result.objective - 1) < 1e-6,
    )


def _large_ga(model: str, capacitated: bool) -> Row:
    network = hubgrid.load_network("random", GA_SIZE)
    settings: dict[str, Any] = {"p": 10} if model == "median" else {}
    if capacitated:
        settings["hub_capacity"] = network.flow.sum() / 8
    gigabytes, result = peak_gigabytes(
        hubgrid.solve, model, network, "ga", time_limit=GA_TIME_LIMIT, **settings
    )
    found = bool(result.design)
    checked = found and build_problem(model, network, settings).evaluate(result.design).feasible
    return Row(
        f"{'capacitated ' * capacitated}{model} `ga`, `random` n = {GA_SIZE:,}",
        f"a checked design in {GA_SECONDS} s, 2 GB",
        "",
        f"{len(result.hubs)} hubs in {seconds(result.seconds)}, {gigabytes:.2f} GB",
        checked and result.seconds <= GA_SECONDS and gigabytes < 2,
    )
