"""The island GA on the median. Seeds take the place of repeats."""

import math
import statistics
from collections.abc import Iterator
from typing import Any

import hubgrid
from benchmarks.harness import Row, peak_gigabytes, seconds
from tests.support.cases import known_optima

SEEDS = range(10)


def measure(repeats: int) -> Iterator[Row]:
    network = hubgrid.load_network("ap", 200)
    for _, n, settings, optimum, tolerance in known_optima("median"):
        if n == 200:
            yield _time_to_optimum(network, settings, optimum + tolerance)
    gigabytes, result = peak_gigabytes(hubgrid.solve, "median", "random", "ga", n=1000, p=20)
    yield Row(
        "median `ga`, `random`, n = 1,000, p = 20",
        "1 GB",
        "",
        f"{gigabytes:.2f} GB, {seconds(result.seconds)}",
        gigabytes < 1 and result.status == "feasible",
    )
    yield _migration(network, p=20, generations=10)
    yield _migration(hubgrid.load_network("random", 400), p=30, generations=30)


def _time_to_optimum(network: Any, settings: dict[str, Any], target: float) -> Row:
    runs = [hubgrid.solve("median", network, "ga", seed=seed, **settings) for seed in SEEDS]
    times = [
        min((at for at, value in run.trace if value <= target), default=math.inf) for run in runs
    ]
    hits, typical = sum(map(math.isfinite, times)), statistics.median(times)
    whole = statistics.median(run.seconds for run in runs)
    return Row(
        f"median `ga`, AP200, p = {settings['p']}: optimum reached",
        "10 of 10 seeds, median 0.5 s",
        "",
        f"{hits} of {len(runs)}, median {seconds(typical)} (stops at {seconds(whole)})",
        hits == len(runs) and typical < 0.5,
    )


def _migration(network: Any, p: int, generations: int) -> Row:
    """Equal work: the same islands, generations and seeds, with and without the ring."""

    def objectives(topology: str) -> list[float]:
        ga = {"topology": topology, "generations": generations, "stall": 0}
        return [
            hubgrid.solve("median", network, "ga", p=p, seed=seed, ga=ga).objective
            for seed in range(20)
        ]

    apart, ring = objectives("none"), objectives("ring")
    best = min(apart + ring)

    def summary(values: list[float]) -> str:
        hits = sum(value <= best * (1 + 1e-9) for value in values)
        return f"mean gap {statistics.mean(values) / best - 1:.4%}, best in {hits} of {len(values)}"

    what = f"migration, `{network.name}`, n = {network.n}, p = {p}, {generations} generations"
    return Row(what, "", f"off: {summary(apart)}", f"ring: {summary(ring)}", None)
