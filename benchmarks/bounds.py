"""The gap that `exact` certifies at its time limit, at sizes where it may find no proof.

All four models take up to 14 minutes. For some, run `python -m benchmarks.bounds MODEL...`.
"""

import math
import sys
from collections.abc import Iterator, Sequence

import hubgrid
from benchmarks.harness import Row

MODELS = ("green", "hierarchical", "reliable", "queueing")
NETWORKS = (("random", 0), ("random", 1), ("random", 2), ("ap", 0), ("cities:IR", 0))
"""Each with its instance seed."""
TARGET_GAPS = {40: 0.03, 100: 0.10}
HUBS, SECONDS = 5, 20


def measure(repeats: int, models: Sequence[str] = MODELS) -> Iterator[Row]:
    """One run of each: the time is fixed, and the gap is what is measured."""
    for model in models:
        for n, target in TARGET_GAPS.items():
            gaps = [certified_gap(model, name, n, seed) for name, seed in NETWORKS]
            listed = ", ".join(
                f"`{name}` {f'{gap:.1%}' if gap else 'proven'}"
                for (name, _), gap in zip(NETWORKS, gaps, strict=True)
            )
            what = f"{model} `exact`, n = {n}, p = {HUBS}: certified gap after {SECONDS} s"
            yield Row(what, f"at most {target:.0%}", "", listed, max(gaps) <= target)


def certified_gap(model: str, name: str, n: int, instance_seed: int) -> float:
    """The gap reached: 0 for a proof, and infinite without a design or a bound."""
    result = hubgrid.solve(
        model, name, n=n, p=HUBS, instance_seed=instance_seed, time_limit=SECONDS
    )
    if result.status == "optimal":
        return 0.0
    return math.inf if math.isnan(result.gap) else result.gap


if __name__ == "__main__":
    for row in measure(1, sys.argv[1:] or MODELS):
        print(f"{row.what}: {row.product} ({'met' if row.met else 'missed'})", flush=True)
