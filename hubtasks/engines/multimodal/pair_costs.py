"""Lower bounds on what a pair of nodes pays between its hubs, were it free to pick its modes."""

from typing import NamedTuple

import numpy as np

from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.steps import inline_step, step
from hubtasks.engines.multimodal.trips import chained


class Routes(NamedTuple):
    """By pair of hubs and then by commodity and mode. A mode that is ruled out costs infinity."""

    cost: np.ndarray
    time: np.ndarray
    cheapest: np.ndarray
    """The unit cost of all commodities when each takes its cheapest mode."""
    spare: np.ndarray
    """The time that a pair's ends may take before any of those modes is late."""


def empty_routes(instance: Instance, hubs: int) -> Routes:
    shape = (hubs, hubs, *instance.trunk_rate.shape)
    return Routes(np.zeros(shape), np.zeros(shape), np.zeros(shape[:2]), np.zeros(shape[:2]))


def relaxed_routes(instance: Instance) -> Routes:
    """Between any two nodes as hubs, the least cost and the least time under any tiers."""
    n, centrals = len(instance.flow), np.flatnonzero(instance.central_candidates)
    routes, same = empty_routes(instance, n), np.eye(n, dtype=bool)
    usable = instance.usable & (instance.flow[..., None] <= instance.capacity)
    usable &= (same | (instance.central > 1))[..., None]

    def with_feeders(trunk: np.ndarray, mode: int, feeder: np.ndarray) -> np.ndarray:
        trunk = np.where(usable[..., mode] & ~(same & (mode > 0)), trunk, np.inf)
        if instance.central < instance.p:
            trunk = chained(
                feeder[:, centrals], trunk[np.ix_(centrals, centrals)], feeder[centrals]
            )
        return np.where(same, 0.0, trunk)

    for mode in range(len(instance.capacity)):
        time = with_feeders(instance.trunk_time[..., mode], mode, instance.feeder_time)
        routes.time[..., mode] = np.where(np.isfinite(time), time, 0)[..., None]
        for q, feeder_rate in enumerate(instance.feeder_rate):
            cost = instance.trunk_rate[q, mode] * instance.trunk_length[..., mode]
            routes.cost[..., q, mode] = with_feeders(cost, mode, feeder_rate * instance.distance)
    return routes


@step
def find_cheapest(instance: Instance, routes: Routes) -> None:
    """Fill in `cheapest` and `spare` from `cost` and `time`."""
    for a in range(len(routes.cost)):
        for b in range(len(routes.cost)):
            cheapest, spare = 0.0, np.inf
            for q in range(len(instance.due)):
                best = 0
                for mode in range(len(instance.capacity)):
                    if routes.cost[a, b, q, mode] < routes.cost[a, b, q, best]:
                        best = mode
                cheapest += routes.cost[a, b, q, best]
                limit = min(instance.due[q], instance.deadline[q])
                spare = min(spare, limit - routes.time[a, b, q, best])
            routes.cheapest[a, b], routes.spare[a, b] = cheapest, spare


@inline_step
def pair_cost(
    instance: Instance, routes: Routes, i: int, j: int, k: int, m: int, a: int, b: int
) -> float:
    """Both ways between node i at hub k and node j at hub m, which `routes` knows as a and b."""
    time, allowance = instance.leg_time, instance.allowance
    outward = _unit_cost(instance, routes, a, b, time[i, k] + time[m, j] - allowance[i, j])
    inward = _unit_cost(instance, routes, b, a, time[j, m] + time[k, i] - allowance[j, i])
    if outward + inward == np.inf:
        return np.inf
    return instance.flow[i, j] * outward + instance.flow[j, i] * inward


@inline_step
def _unit_cost(instance: Instance, routes: Routes, a: int, b: int, ends: float) -> float:
    if ends <= routes.spare[a, b]:
        return routes.cheapest[a, b]
    total = 0.0
    for q in range(len(instance.due)):
        least = np.inf
        for mode in range(len(instance.capacity)):
            time = ends + routes.time[a, b, q, mode]
            cost = routes.cost[a, b, q, mode]
            cost += instance.late_penalty[q] * max(0.0, time - instance.due[q])
            least = min(least, cost if time <= instance.deadline[q] else np.inf)
        total += least
    return total
