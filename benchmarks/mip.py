"""The median's `mip`: the reduced formulation beside the full one."""

import statistics
from collections.abc import Iterator

import hubgrid
from benchmarks.harness import Row, seconds

FULL_SECONDS = 10


def measure(repeats: int) -> Iterator[Row]:
    for n, target in ((50, 2), (100, 30), (200, None)):
        results = [hubgrid.solve("median", "ap", "mip", n=n, p=5) for _ in range(repeats)]
        took = statistics.median(result.seconds for result in results)
        proven = all(result.status == "optimal" for result in results)
        full = hubgrid.solve(
            "median", "ap", "mip", n=n, p=5, formulation="full", time_limit=FULL_SECONDS
        )
        yield Row(
            f"median `mip`, AP{n}, p = 5",
            f"proven in {target} s" if target else "",
            f"`full`: gap {full.gap:.1%} under a {FULL_SECONDS} s limit",
            f"{results[0].status} in {seconds(took)}",
            proven and took <= target if target else None,
        )
