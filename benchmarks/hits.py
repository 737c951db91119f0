"""How often a GA reaches a proven optimum."""

import math
from typing import Any, NamedTuple

import hubgrid
from benchmarks.harness import Row
from hubtasks.tolerances import OPTIMAL_GAP

Case = tuple[str, int, dict[str, Any]]
"""A network, its size, and settings."""

SEEDS = range(5)


class Attempt(NamedTuple):
    case: Case
    seed: int
    found: Any
    proof: Any

    @property
    def gap(self) -> float:
        if not self.found.design or self.proof.status != "optimal":
            return math.inf
        return float(abs(self.found.objective / self.proof.objective - 1))


def run(model: str, case: Case, method: str = "exact", **extra: Any) -> Any:
    name, n, settings = case
    return hubgrid.solve(model, name, method, n=n, **settings, **extra)


def attempts_at(model: str, case: Case, proof: Any, seeds: range = SEEDS) -> list[Attempt]:
    return [Attempt(case, seed, run(model, case, "ga", seed=seed), proof) for seed in seeds]


def ga_runs(model: str, cases: list[Case]) -> list[Attempt]:
    return [attempt for case in cases for attempt in attempts_at(model, case, run(model, case))]


def hit_row(model: str, attempts: list[Attempt], kind: str = "proven instances") -> Row:
    misses = [attempt for attempt in attempts if attempt.gap > OPTIMAL_GAP]
    product = f"{len(attempts) - len(misses)} of {len(attempts)}"
    worst = max(attempt.gap for attempt in attempts)
    if misses:
        instances = {id(attempt.proof) for attempt in misses}
        product += f"; missed on {len(instances)}, by at most {worst:.2%}"
    what = f"{model} `ga`, {len({id(x.proof) for x in attempts})} {kind}: optimum reached"
    met = len(misses) <= 0.02 * len(attempts) and worst <= 0.03
    return Row(what, "98% of runs, none 3% off", "", product, met)
