"""The green model, with default parameters. For the GAs, seeds take the place of repeats."""

import math
import statistics
from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.hits import Attempt, Case, ga_runs, hit_row, run
from benchmarks.multimodal import large_row, mip_row, proof_row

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


def _against_the_paper(runs: list[Attempt]) -> Row:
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
