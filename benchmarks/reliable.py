"""The reliable model's proofs and GAs, on `cab` and `ap` with default parameters."""

import statistics
from collections.abc import Iterator

from benchmarks.harness import Row, seconds
from hubtasks.result import Result
from hubtasks.solving import solve, warm_up
from hubtasks.tolerances import OPTIMAL_GAP
from instances.loading import load_network

NETWORKS = ("cab", "ap")
SEEDS = range(5)


def measure(repeats: int) -> Iterator[Row]:
    """Each GA row sums up several seeds, which take the place of repeats."""
    for method in ("exact", "mip", "ga", "paper"):
        warm_up("reliable", method)
    hits = []
    for name in NETWORKS:
        small, large = load_network(name, 10), load_network(name, 20)
        proofs = [solve("reliable", small, p=3, time_limit=60) for _ in range(repeats)]
        yield proof_row(proofs, 3, 60, solve("reliable", small, "mip", p=3, time_limit=60))
        hits += [reaches(solve("reliable", small, "ga", p=3, seed=s), proofs[0]) for s in SEEDS]

        proof = solve("reliable", large, p=5, time_limit=60)
        yield proof_row([proof], 5, None, None)
        runs = [solve("reliable", large, "ga", p=5, seed=seed) for seed in SEEDS]
        hits += [reaches(run, proof) for run in runs]
        yield ga_row(runs, 5, 3)
        yield against_paper(runs[:3], 5)
    what = "reliable `ga` on those four proven instances: optimum reached"
    yield Row(what, "95%", "", f"{sum(hits)} of {len(hits)}", sum(hits) >= 0.95 * len(hits))
    yield ga_row([solve("reliable", load_network("ap", 100), "ga", p=5)], 5, 60)


def reaches(run: Result, proof: Result) -> bool:
    return proof.status == "optimal" and run.objective <= proof.objective * (1 + OPTIMAL_GAP)


def proof_row(proofs: list[Result], p: int, target: float | None, mip: Result | None) -> Row:
    taken = statistics.median(proof.seconds for proof in proofs)
    proven = all(proof.status == "optimal" for proof in proofs)
    return Row(
        f"reliable `exact`, {_instance(proofs[0], p)}",
        f"{target} s" if target else "",
        f"`mip`: {seconds(mip.seconds)}, {mip.status}" if mip else "",
        f"{seconds(taken)}, {'optimal' if proven else 'not proven'}",
        proven and taken < target if target else None,
    )


def ga_row(runs: list[Result], p: int, target: float) -> Row:
    slowest = max(run.seconds for run in runs)
    what = f"reliable `ga`, {_instance(runs[0], p)}"
    what += f": slowest of {len(runs)} seeds" if len(runs) > 1 else ""
    met = slowest < target and all(run.status == "feasible" for run in runs)
    return Row(what, f"{target} s", "", seconds(slowest), met)


def against_paper(ours: list[Result], p: int) -> Row:
    """At each seed, the paper's GA runs for as long as `ga` took."""
    endless = {"generations": 0, "stall": 0}
    theirs = [
        solve("reliable", run.network, "paper", p=p, seed=s, time_limit=run.seconds, paper=endless)
        for s, run in enumerate(ours)
    ]
    our_mean, their_mean = (statistics.fmean(r.objective for r in runs) for runs in (ours, theirs))
    return Row(
        f"reliable `ga` against `paper` at equal time, {_instance(ours[0], p)}: mean cost",
        "no worse",
        f"{their_mean:.6g}",
        f"{our_mean:.6g} ({1 - our_mean / their_mean:.1%} less)",
        our_mean <= their_mean,
    )


def _instance(result: Result, p: int) -> str:
    return f"`{result.network.name}` n = {result.network.n}, p = {p}"
