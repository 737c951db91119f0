"""The queueing model's proof and GA, on `random` with default parameters."""

import statistics
from collections.abc import Iterator

from benchmarks.harness import Row, seconds
from hubtasks.result import Result
from hubtasks.solving import solve, warm_up
from instances.loading import load_network
from instances.network import Network

GOALS = ("profit", "loss")
SEEDS = range(5)


def measure(repeats: int) -> Iterator[Row]:
    """Each row sums up many runs, which take the place of repeats."""
    for method in ("exact", "ga", "paper"):
        warm_up("queueing", method)
    for goal in GOALS:
        yield from proofs_and_hits(load_network("random", 30), goal)
    yield slowest_ga(load_network("random", 40), (3, 10, 20, 30), target=1)
    yield slowest_ga(load_network("random", 1000), (3, 20), target=60)
    for goal in GOALS:
        yield against_paper(load_network("random", 40), 10, goal)


def proofs_and_hits(network: Network, goal: str) -> Iterator[Row]:
    proofs = {
        p: solve("queueing", network, p=p, goal=goal, time_limit=60)
        for p in range(1, network.n + 1)
    }
    hardest = max(proofs, key=lambda p: proofs[p].seconds)
    proven = sum(proof.status == "optimal" for proof in proofs.values())
    yield Row(
        f"queueing `exact`, {goal}, n = {network.n}, every p",
        "60 s",
        "",
        f"{proven} proven; slowest {seconds(proofs[hardest].seconds)} (p = {hardest})",
        proven == len(proofs),
    )
    hits = [
        not _better(proofs[p], solve("queueing", network, "ga", p=p, goal=goal, seed=seed), goal)
        for p in range(3, network.n, 3)
        for seed in SEEDS
    ]
    what = f"queueing `ga`, {goal}, n = {network.n}, every third p: optimum reached"
    yield Row(what, "95%", "", f"{sum(hits)} of {len(hits)}", sum(hits) >= 0.95 * len(hits))


def slowest_ga(network: Network, counts: tuple[int, ...], target: float) -> Row:
    runs = [solve("queueing", network, "ga", p=p, goal=goal) for p in counts for goal in GOALS]
    slowest = max(run.seconds for run in runs)
    return Row(
        f"queueing `ga`, n = {network.n:,}, p = {', '.join(map(str, counts))}, both goals: slowest",
        f"{target} s",
        "",
        seconds(slowest),
        slowest < target and all(run.status == "feasible" for run in runs),
    )


def against_paper(network: Network, p: int, goal: str) -> Row:
    """At each seed, the paper's GA runs for as long as `ga` took."""
    ours = [solve("queueing", network, "ga", p=p, goal=goal, seed=seed) for seed in SEEDS]
    same = {"p": p, "goal": goal, "paper.generations": 0}
    theirs = [
        solve("queueing", network, "paper", seed=seed, time_limit=run.seconds, **same)
        for seed, run in zip(SEEDS, ours, strict=True)
    ]
    return Row(
        f"queueing `ga` against `paper` at equal time, n = {network.n}, p = {p}: mean {goal}",
        "no worse",
        f"`paper`: {statistics.fmean(run.objective for run in theirs):.6g}",
        f"{statistics.fmean(run.objective for run in ours):.6g}",
        not any(_better(other, mine, goal) for mine, other in zip(ours, theirs, strict=True)),
    )


def _better(one: Result, other: Result, goal: str) -> bool:
    if not other.design:
        return bool(one.design)
    lead = one.objective - other.objective
    return (lead if goal == "profit" else -lead) > 1e-6 * other.objective
