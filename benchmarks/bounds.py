"""The gap that `exact` certifies at its time limit, at sizes where it may find no proof.

All four models take about ten minutes. For some, run `python -m benchmarks.bounds MODEL...`.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import hubgrid
from benchmarks.harness import Row

MODELS = ("green", "hierarchical", "reliable", "queueing")
NETWORKS = (("random", 0), ("random", 1), ("random", 2), ("ap", 0), ("cities:IR", 0))
"""Each with its instance seed."""
TARGET_GAPS = {40: 0.03, 100: 0.10}
HUBS, SECONDS = 5, 20
GOALS = {"queueing": [{"goal": "profit"}, {"goal": "loss"}]}


def measure(repeats: int, models: Sequence[str] = MODELS) -> Iterator[Row]:
    """One run of each: the time is fixed, and the gap is what is measured."""
    variants = [(model, goal) for model in models for goal in GOALS.get(model, [{}])]
    for model, goal in variants:
        for n, target in TARGET_GAPS.items():
            gaps = [certified_gap(model, name, n, seed, goal) for name, seed in NETWORKS]
            listed = ", ".join(f"{gap:.1%}" if gap else "proven" for gap in gaps)
            what = ", ".join([f"{model} `exact`", *goal.values(), f"n = {n}: certified gaps"])
            yield Row(what, f"at most {target:.0%}", "", listed, max(gaps) <= target)


def certified_gap(model: str, name: str, n: int, instance_seed: int, goal: Any) -> float:
    """The gap reached: 0 for a proof, and infinite without a design or a bound."""
    result = hubgrid.solve(
        model, name, n=n, p=HUBS, instance_seed=instance_seed, time_limit=SECONDS, **goal
    )
    if result.status == "optimal":
        return 0.0
    return math.inf if math.isnan(result.gap) else result.gap


if __name__ == "__main__":
    for row in measure(1, sys.argv[1:] or MODELS):
        print(f"{row.what}: {row.product} ({'met' if row.met else 'missed'})", flush=True)
