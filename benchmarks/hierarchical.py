"""The hierarchical model, with default parameters. For the GA, seeds take the place of repeats."""

from collections.abc import Iterator

from benchmarks.harness import Row
from benchmarks.hits import Case, ga_runs, hit_row
from benchmarks.multimodal import large_row, mip_row, proof_row

PROVEN: list[Case] = [
    ("cities:IR", 12, {"p": 4, "central": 2}),
    ("cities:IR", 25, {"p": 4, "central": 2}),
    ("cab", 20, {"p": 4, "central": 2}),
    ("ap", 20, {"p": 3, "central": 2}),
    ("tr", 15, {"p": 5, "central": 3}),
]


def measure(repeats: int) -> Iterator[Row]:
    yield proof_row("hierarchical", PROVEN[0], 10, repeats)
    yield proof_row("hierarchical", PROVEN[1], 600, repeats)
    yield mip_row("hierarchical", PROVEN[0])
    yield large_row("hierarchical", ("cities:IR", 81, {"p": 8}), 30)
    yield hit_row("hierarchical", ga_runs("hierarchical", PROVEN))
