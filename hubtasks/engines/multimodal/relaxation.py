"""A branch's relaxation: each pair of nodes picks its own route among those still open.

What is left is a cost for each node and slot, and one for each two nodes and their slots.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.engines.multimodal.choices import has, link_place
from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.routes import Routes, find_cheapest, pair_cost
from hubtasks.engines.multimodal.step import inline_step, step

_NEVER = 1e300
"""Finite, so that it makes no NaN with an infinite limit or a penalty of 0."""


class Tables(NamedTuple):
    slots: np.ndarray
    """The first `width[i]` of row i are the slots open to node i."""
    width: np.ndarray
    free: np.ndarray
    """The nodes with more than one slot, at its head."""
    single: np.ndarray
    pair: np.ndarray
    message: np.ndarray
    """The part of the pair (i, j)'s cost that has been moved to node i, by i's slot."""
    belief: np.ndarray
    floor: np.ndarray
    favourite: np.ndarray
    affinity: np.ndarray
    """Positive weights by which a node shares its costs among its pairs."""


def empty_tables(instance: Instance) -> Tables:
    n, p, flow = len(instance.flow), instance.p, instance.flow
    return Tables(
        slots=np.zeros((n, p), np.int64),
        width=np.zeros(n, np.int64),
        free=np.zeros(n, np.int64),
        single=np.zeros((n, p)),
        pair=np.zeros((n, n, p, p)),
        message=np.zeros((n, n, p)),
        belief=np.zeros(p),
        floor=np.zeros(n),
        favourite=np.zeros(n, np.int64),
        affinity=flow + flow.T + (0.01 * flow.mean() or 1.0),
    )


@step
def relax_routes(
    instance: Instance, hubs: np.ndarray, choices: np.ndarray, routes: Routes
) -> float:
    """Fill `routes` with the best over the open parents. Returns the fixed costs that are sure."""
    n, p, fixed = len(instance.flow), instance.p, 0.0
    for a in range(p):
        fixed += instance.opening[hubs[a]]
        for b in range(p):
            pays_fee = False
            for q in range(len(instance.due)):
                pays_fee |= not has(choices[link_place(instance, a, b, q)], 0)
                for mode in range(len(instance.capacity)):
                    routes.cost[a, b, q, mode] = 0.0 if a == b else np.inf
                    routes.time[a, b, q, mode] = 0.0 if a == b else _NEVER
            if pays_fee and choices[n + a] == 1 << a and choices[n + b] == 1 << b:
                fixed += instance.fee[hubs[a], hubs[b]]
            for start in range(p if a != b else 0):
                for end in range(p if has(choices[n + a], start) else 0):
                    if has(choices[n + b], end):
                        _admit_route(instance, hubs, choices, routes, (a, start, end, b))
    find_cheapest(instance, routes)
    return fixed


@inline_step
def _admit_route(
    instance: Instance,
    hubs: np.ndarray,
    choices: np.ndarray,
    routes: Routes,
    slots: tuple[int, int, int, int],
) -> None:
    a, b = slots[0], slots[3]
    k, start, end, m = hubs[a], hubs[slots[1]], hubs[slots[2]], hubs[b]
    if (start == m and end != m) or (end == k and start != k):
        return
    feeder_length = instance.distance[k, start] + instance.distance[end, m]
    feeder_time = instance.feeder_time * (instance.leg_time[k, start] + instance.leg_time[end, m])
    for q in range(len(instance.due)):
        for mode in range(len(instance.capacity)):
            if has(choices[link_place(instance, slots[1], slots[2], q)], mode):
                cost = instance.feeder_rate[q] * feeder_length
                cost += instance.trunk_rate[q, mode] * instance.trunk_length[start, end, mode]
                time = feeder_time + instance.trunk_time[start, end, mode]
                routes.cost[a, b, q, mode] = min(routes.cost[a, b, q, mode], cost)
                routes.time[a, b, q, mode] = min(routes.time[a, b, q, mode], time)


@step
def fill_tables(
    instance: Instance, hubs: np.ndarray, choices: np.ndarray, routes: Routes, tables: Tables
) -> tuple[float, int]:
    """Returns the cost among the decided nodes, and how many nodes are free."""
    n, slots, width = len(instance.flow), tables.slots, tables.width
    decided_cost, free = 0.0, 0
    for i in range(n):
        width[i] = 0
        for a in range(instance.p):
            if has(choices[i], a):
                slots[i, width[i]], tables.single[i, a] = a, instance.access[i, hubs[a]]
                width[i] += 1
        if width[i] == 0:
            return np.inf, 0
        tables.favourite[i] = slots[i, 0]
        if width[i] > 1:
            tables.free[free] = i
            free += 1
    for i in range(n):
        for j in range(i):
            for s in range(width[i]):
                for t in range(width[j]):
                    a, b = slots[i, s], slots[j, t]
                    cost = pair_cost(instance, routes, i, j, hubs[a], hubs[b], a, b)
                    if width[j] == 1:
                        tables.single[i, a] += cost
                    elif width[i] == 1:
                        tables.single[j, b] += cost
                    else:
                        tables.pair[i, j, a, b] = tables.pair[j, i, b, a] = cost
                        tables.message[i, j, a] = tables.message[j, i, b] = 0.0
    for i in range(n):
        if width[i] == 1:
            decided_cost += tables.single[i, slots[i, 0]]
    return decided_cost, free
