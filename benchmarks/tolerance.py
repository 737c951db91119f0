"""Tolerance analysis of AP100, beside one plain proof."""

from collections.abc import Iterator

import hubgrid
from benchmarks.harness import Row, median_seconds, seconds, timed

TARGET = 60


def measure(repeats: int) -> Iterator[Row]:
    """One run each."""
    network = hubgrid.load_network("ap", 100)
    hubgrid.hub_tolerance("median", "ap", n=10, p=3)
    one = median_seconds(lambda: hubgrid.solve("median", network, p=5), repeats)
    for what, analyse, rows in (
        ("every α from 0 to 1", hubgrid.tolerance, "intervals"),
        ("every node's loss", hubgrid.hub_tolerance, "nodes"),
    ):
        took, frame = timed(lambda analyse=analyse: analyse("median", network, p=5))
        yield Row(
            f"median, AP100, p = 5: {what}",
            f"proven in {TARGET} s",
            f"one proof: {seconds(one)}",
            f"{frame.proven.sum()} of {len(frame)} {rows} proven in {seconds(took)}, "
            f"by {frame.attrs['runs']} proofs",
            frame.proven.all() and took <= TARGET,
        )
