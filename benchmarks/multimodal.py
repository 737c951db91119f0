"""The kinds of row that the benchmarks of `green` and `hierarchical` share."""

import statistics
from typing import Any

import hubgrid
from benchmarks.harness import Row, seconds

Case = tuple[str, int, dict[str, Any]]
"""A network, its size, and settings."""

SEEDS = range(5)


def run(model: str, case: Case, method: str = "exact", **extra: Any) -> Any:
    name, n, settings = case
    return hubgrid.solve(model, name, method, n=n, **settings, **extra)


def title(model: str, method: str, case: Case) -> str:
    name, n, settings = case
    listed = "".join(f", {key} = {value}" for key, value in settings.items())
    return f"{model} `{method}`, `{name}`, n = {n}{listed}"


def proof_row(model: str, case: Case, limit: float, repeats: int) -> Row:
    results = [run(model, case, time_limit=limit) for _ in range(repeats)]
    taken = statistics.median(result.seconds for result in results)
    proven = all(result.status == "optimal" for result in results)
    product = f"{results[0].status} in {seconds(taken)}"
    return Row(title(model, "exact", case), f"proven in {limit:g} s", "", product, proven)


def mip_row(model: str, case: Case) -> Row:
    mip, exact = run(model, case, "mip"), run(model, case)
    agree = mip.status == exact.status and abs(mip.objective / exact.objective - 1) < 1e-6
    baseline = f"`mip`: {mip.status} in {seconds(mip.seconds)} (one run)"
    what = title(model, "exact", case)
    return Row(what, "agrees with `mip`", baseline, seconds(exact.seconds), agree)


def large_row(model: str, case: Case, limit: float) -> Row:
    result = run(model, case, "ga", time_limit=0.95 * limit)
    if result.status != "feasible":
        return Row(title(model, "ga", case), f"a design in {limit:g} s", "", result.status, False)
    near = min(at for at, value in result.trace if value <= 1.01 * result.objective)
    product = (
        f"first at {seconds(result.trace[0][0])}, within 1% of its last at {seconds(near)}, "
        f"stops at {seconds(result.seconds)} (one run)"
    )
    met = result.seconds <= limit
    return Row(title(model, "ga", case), f"a design in {limit:g} s", "", product, met)


def ga_runs(model: str, cases: list[Case]) -> list[tuple[Case, int, Any, Any]]:
    """(case, seed, the GA's result, the proof's) for each case and seed."""
    proofs = [run(model, case) for case in cases]
    return [
        (case, seed, run(model, case, "ga", seed=seed), proof)
        for case, proof in zip(cases, proofs, strict=True)
        for seed in SEEDS
    ]


def hit_row(model: str, runs: list[tuple[Case, int, Any, Any]]) -> Row:
    hits = sum(
        proof.status == "optimal" and found.objective <= proof.objective * (1 + 1e-6)
        for _, _, found, proof in runs
    )
    what = f"{model} `ga`, {len(runs) // len(SEEDS)} proven instances: optimum reached"
    return Row(what, "95% of seeds", "", f"{hits} of {len(runs)}", hits >= 0.95 * len(runs))
