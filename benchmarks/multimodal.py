"""The kinds of row that the benchmarks of `green` and `hierarchical` share."""

import statistics

from benchmarks.harness import Row, seconds
from benchmarks.hits import Case, run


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
