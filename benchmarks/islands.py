"""Long GA runs with their islands on one worker, then on two."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from distributed import Client

from benchmarks.harness import Row, seconds
from flows.clusters.local import LocalCluster
from flows.islands import on_workers
from hubtasks.ga.placement import Placement
from hubtasks.result import Result
from hubtasks.solve import solve, warm_up
from instances.loading import load_network

ISLANDS = 4
LONG_SECONDS = 60
PILOT_GENERATIONS = 20


class Case(NamedTuple):
    model: str
    network: str
    n: int
    p: int

    def solve(self, generations: int, placement: Placement | None = None) -> Result:
        ga = {"islands": ISLANDS, "generations": generations, "stall": 0}
        network = load_network(self.network, self.n)
        return solve(self.model, network, "ga", p=self.p, ga=ga, placement=placement)


CASES = (Case("median", "random", 1000, 20), Case("green", "ap", 200, 30))


def measure(repeats: int) -> Iterator[Row]:
    """A run of a minute averages over its own epochs, so it is not repeated."""
    return map(_one_against_two, CASES)


def _one_against_two(case: Case) -> Row:
    warm_up(case.model, "ga")
    generations, alone = PILOT_GENERATIONS, _on_cluster(case, 1, PILOT_GENERATIONS)
    while alone.seconds < LONG_SECONDS:
        generations = 5 * round(1 + 1.3 * generations * LONG_SECONDS / alone.seconds / 5)
        alone = _on_cluster(case, 1, generations)
    spread = _on_cluster(case, 2, generations)
    assert spread.design == alone.design
    gain = alone.seconds / spread.seconds
    ceiling = _gain_from_a_second_core(case, generations // 5)
    return Row(
        f"{case.model} `ga`, `{case.network}`, n = {case.n:,}, p = {case.p}, on two workers",
        "1.7×",
        f"one worker: {seconds(alone.seconds)}; two separate runs at once gain {ceiling:.2f}×",
        f"{seconds(spread.seconds)}: {gain:.2f}×",
        gain >= 1.7,
    )


def _on_cluster(case: Case, workers: int, generations: int) -> Result:
    with (
        LocalCluster(workers) as cluster,
        Client(cluster.endpoint.address),
        on_workers(ISLANDS) as placement,
    ):
        return case.solve(generations, placement)


def _gain_from_a_second_core(case: Case, generations: int) -> float:
    """What the machine allows: its cores share a cache and the way to memory."""
    alone = _seconds(case, generations)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        return sum(
            alone / taken for taken in processes.map(_seconds, [case] * 2, [generations] * 2)
        )


def _seconds(case: Case, generations: int) -> float:
    return case.solve(generations).seconds
