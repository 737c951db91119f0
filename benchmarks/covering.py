"""Covering's proof, and its GA against the paper's."""

import statistics
from collections.abc import Iterator

from benchmarks.center import SEEDS, hit_rate
from benchmarks.harness import Row, median_seconds, seconds
from hubtasks.solving import solve, warm_up
from instances.loading import load_network
from instances.network import Network

RADII = (56_000, 57_000, 58_000, 60_000, 63_000, 67_000)


def measure(repeats: int) -> Iterator[Row]:
    for method in ("exact", "ga", "paper"):
        warm_up("covering", method)
    network = load_network("ap", 200)
    results = [solve("covering", network, radius=radius) for radius in RADII]
    slowest = max(
        median_seconds(lambda radius=radius: solve("covering", network, radius=radius), repeats)
        for radius in RADII
    )
    yield Row(
        f"covering `exact`, AP200, the slowest of {len(RADII)} radii",
        "2 s",
        "",
        f"{seconds(slowest)} ({results[-1].objective:.0f} to {results[0].objective:.0f} hubs)",
        slowest < 2 and all(result.status == "optimal" for result in results),
    )
    yield hit_rate("covering")
    for name, n in (("cab", 25), ("ap", 100)):
        yield against_paper(load_network(name, n))


def against_paper(network: Network) -> Row:
    """At each seed, the paper's GA runs for as long as `ga` took."""
    ours = [solve("covering", network, "ga", seed=seed) for seed in SEEDS]
    theirs = [
        solve(
            "covering",
            network,
            "paper",
            seed=seed,
            time_limit=run.seconds,
            paper={"generations": 0},
        )
        for seed, run in zip(SEEDS, ours, strict=True)
    ]
    found = [run.objective for run in theirs if run.status == "feasible"]
    mean = f"{statistics.mean(found):.1f} hubs, " if found else ""
    return Row(
        f"covering `ga` against `paper` at equal time, `{network.name}`, n = {network.n}",
        "no worse",
        f"`paper`: {mean}feasible in {len(found)} of {len(theirs)}",
        f"{statistics.mean(run.objective for run in ours):.1f} hubs",
        all(
            mine.status == "feasible" and not other.objective < mine.objective
            for mine, other in zip(ours, theirs, strict=True)
        ),
    )
