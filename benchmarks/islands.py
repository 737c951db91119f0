"""One long GA run with its islands on one worker, then on two."""

from collections.abc import Iterator

from distributed import Client

from benchmarks.harness import Row, seconds
from flows.clusters.local import LocalCluster
from flows.islands import on_workers
from hubtasks.ga.placement import Placement
from hubtasks.result import Result
from hubtasks.solve import solve, warm_up
from instances.loading import load_network

NODES, HUBS, ISLANDS = 1000, 20, 4
LONG_SECONDS = 60
PILOT_GENERATIONS = 20


def measure(repeats: int) -> Iterator[Row]:
    """A run of a minute averages over its own epochs, so it is not repeated."""
    warm_up("median", "ga")
    generations, alone = PILOT_GENERATIONS, _solve(PILOT_GENERATIONS)
    while alone.seconds < LONG_SECONDS:
        generations = 5 * round(1 + 1.15 * generations * LONG_SECONDS / alone.seconds / 5)
        alone = _on_cluster(1, generations)
    if generations == PILOT_GENERATIONS:
        alone = _on_cluster(1, generations)
    spread = _on_cluster(2, generations)
    assert spread.design == alone.design
    gain = alone.seconds / spread.seconds
    yield Row(
        f"{ISLANDS} islands, `random` n = {NODES:,}, p = {HUBS}, {generations:,} generations",
        "1.7× faster on two workers than on one",
        seconds(alone.seconds),
        f"{seconds(spread.seconds)} ({gain:.2f}×)",
        gain >= 1.7,
    )


def _solve(generations: int, placement: Placement | None = None) -> Result:
    ga = {"islands": ISLANDS, "generations": generations, "stall": 0}
    return solve("median", load_network("random", NODES), "ga", p=HUBS, ga=ga, placement=placement)


def _on_cluster(workers: int, generations: int) -> Result:
    with (
        LocalCluster(workers) as cluster,
        Client(cluster.endpoint.address),
        on_workers(ISLANDS) as placement,
    ):
        return _solve(generations, placement)
