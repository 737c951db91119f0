"""The green model, with default parameters. For the GAs, seeds take the place of repeats."""

import math
import random
import statistics
from collections.abc import Iterator
from typing import Any

from benchmarks.harness import Row
from benchmarks.multimodal import Case, ga_runs, hit_row, large_row, mip_row, proof_row, run

PROVEN: list[Case] = [
    ("ap", 10, {"p": 3}),
    ("ap", 25, {"p": 6}),
    ("cab", 25, {"p": 4}),
    ("tr", 25, {"p": 3}),
    ("random", 20, {"p": 5}),
    ("cities:IR", 25, {"p": 5}),
]


def measure(repeats: int) -> Iterator[Row]:
    yield proof_row("green", PROVEN[0], 5, repeats)
    yield proof_row("green", PROVEN[1], 600, repeats)
    yield mip_row("green", PROVEN[0])
    yield large_row("green", ("ap", 200, {"p": 30}), 60)
    runs = ga_runs("green", PROVEN)
    yield hit_row("green", runs)
    yield _against_the_paper(runs)
    drawn = hit_row("green", ga_runs("green", _drawn_cases()))
    yield drawn._replace(what=f"{drawn.what}; drawn settings, some with tight limits")


def _drawn_cases() -> list[Case]:
    """Those of a seeded draw that `exact` proves quickly."""
    pick = random.Random(1).choice
    cases = []
    for name in ("cities:IR", "cities:TR", "cab", "ap", "random", "tr") * 6:
        n = pick((15, 20))
        settings = {
            "p": pick((3, 4, 5)),
            "alpha": pick((0.2, 0.5, 0.8)),
            "phi": pick((0.5, 0.8, 1)),
        }
        settings |= pick(({}, {"deadline_factor": 0.85}, {"capacity_factor": 0.5}))
        cases.append((name, n, settings))
    return [case for case in cases if run("green", case, time_limit=10).status == "optimal"]


def _against_the_paper(runs: list[tuple[Case, int, Any, Any]]) -> Row:
    """The paper's GA runs for as long as `ga` took, whatever its count of generations."""
    ours, theirs = [], []
    for case, seed, found, proof in runs:
        endless = {"generations": 0}
        paper = run("green", case, "paper", seed=seed, paper=endless, time_limit=found.seconds)
        ours.append(found.objective / proof.objective - 1)
        theirs.append(paper.objective / proof.objective - 1 if paper.design else math.inf)
    no_worse = sum(gap <= other + 1e-9 for gap, other in zip(ours, theirs, strict=True))
    return Row(
        "green `ga` against `paper` at equal time",
        "no worse",
        f"`paper`: median gap {statistics.median(theirs):.2%}",
        f"median gap {abs(statistics.median(ours)):.2%}; no worse in {no_worse} of {len(runs)}",
        no_worse == len(runs),
    )
