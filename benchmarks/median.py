"""The median's proof."""

import statistics
from collections.abc import Iterator
from typing import Any

import hubgrid
from benchmarks.harness import Row, peak_gigabytes, seconds
from benchmarks.textbook_median import solve_textbook
from tests.support.cases import known_optima


def measure(repeats: int) -> Iterator[Row]:
    yield from _published_rows(repeats)
    yield _against_the_textbook(repeats)
    gigabytes, _ = peak_gigabytes(hubgrid.solve, "median", "ap", n=200, p=5)
    yield Row(
        "median `exact`, AP200, p = 5: memory", "1 GB", "", f"{gigabytes:.2f} GB", gigabytes < 1
    )
    gigabytes, result = peak_gigabytes(
        hubgrid.solve, "median", "random", n=500, p=10, time_limit=175
    )
    yield Row(
        "median `exact`, `random`, n = 500, p = 10 (one run)",
        "gap 0.5% in 180 s, 4 GB",
        "",
        f"gap {result.gap:.3%} in {seconds(result.seconds)}, {gigabytes:.2f} GB",
        result.gap <= 0.005 and result.seconds <= 180 and gigabytes < 4,
    )


def _prove(name: str, n: int, settings: dict[str, Any], repeats: int) -> tuple[float, Any]:
    network = hubgrid.load_network(name, n)
    results = [hubgrid.solve("median", network, **settings) for _ in range(repeats)]
    return statistics.median(result.seconds for result in results), results[0]


def _published_rows(repeats: int) -> Iterator[Row]:
    rows, proven, times = known_optima("median"), 0, {}
    for name, n, settings, optimum, tolerance in rows:
        taken, result = _prove(name, n, settings, repeats)
        proven += result.status == "optimal" and abs(result.objective - optimum) <= tolerance
        times.setdefault((name, n), {})[settings["p"]] = taken
    everything = f"{proven} of {len(rows)}"
    yield Row("median `exact`, known optima proven", "all", "", everything, proven == len(rows))
    for n in (50, 100, 200):
        by_p = times["ap", n]
        what = f"median `exact`, AP{n}, p = {', '.join(map(str, by_p))}"
        yield Row(what, "", "", ", ".join(map(seconds, by_p.values())), None)


def _against_the_textbook(repeats: int) -> Row:
    baseline, objective = solve_textbook(hubgrid.load_network("ap", 25), p=3, alpha=0.75)
    taken, result = _prove("ap", 25, {"p": 3, "alpha": 0.75}, repeats)
    return Row(
        "median `exact`, AP25, p = 3",
        "500×",
        f"textbook flow formulation in HiGHS: {seconds(baseline)} (one run)",
        f"{seconds(taken)}: {baseline / taken:,.0f}×",
        baseline / taken >= 500 and abs(objective / result.objective - 1) < 1e-6,
    )
