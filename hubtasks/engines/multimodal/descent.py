"""The local search as a whole, and the modes of a finished design."""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.multimodal.hub_moves import move_hubs, move_tiers
from hubtasks.engines.multimodal.instance import Instance, MultimodalProblem
from hubtasks.engines.multimodal.layout import Layout, layout_of, tiers_of
from hubtasks.engines.multimodal.node_moves import MOST_EVICTIONS, clear_links, move_nodes
from hubtasks.engines.multimodal.reference import by_reference
from hubtasks.engines.multimodal.tally import (
    mode_cost,
    mode_faults,
    tally_afresh,
    tally_placed,
    total_price,
)
from hubtasks.problem import Design

_NOISE = 1e-11
"""A gain below this share of the price is rounding, and chasing it could cycle."""
_MOST_ROUNDS = 30
_MOST_WORK = 3_000_000
"""Fewer rounds on large networks, since the GA reads its clock only between descents."""
_LENIENT_PRICES = (0.1, 4.0)


def descend(instance: Instance, layout: Layout, only_nodes: bool = False) -> tuple[float, float]:
    """Improve the layout in place, and return its faults and price."""
    n = len(layout.slot_of)
    trial, evicted = np.empty((2, instance.p), np.int64), np.empty((MOST_EVICTIONS, 2), np.int64)
    rounds = min(_MOST_ROUNDS, 1 + _MOST_WORK // (n * n * instance.trunk_rate.size))
    return _descend(
        instance, layout, rounds, only_nodes, np.zeros(n, bool), np.empty(n), trial, evicted
    )


def descend_leniently(instance: Instance, layout: Layout, rng: np.random.Generator) -> None:
    """Descend with faults for sale, at a drawn price near what a node's access costs.

    A link takes a cheaper mode only once its last fault is gone, so strict prices reward no step
    on the way there. Half the time the hubs are held, lest they leave before their nodes adapt.
    """
    access = instance.access[np.arange(len(layout.slot_of)), layout.hubs[layout.slot_of]].mean()
    price = float(access * np.exp(rng.uniform(*np.log(_LENIENT_PRICES))))
    only_nodes = bool(rng.random() < 0.5)
    for rise in (1, 3) if only_nodes else (1,):
        descend(instance._replace(fault_price=rise * price), layout, only_nodes)


@kernel
def _descend(
    instance: Instance,
    layout: Layout,
    rounds: int,
    only_nodes: bool,
    settled: np.ndarray,
    estimate: np.ndarray,
    trial: np.ndarray,
    evicted: np.ndarray,
) -> tuple[float, float]:
    instance, layout = by_reference(instance), by_reference(layout)
    tally_placed(instance, layout)
    for _ in range(rounds):
        least_gain = _NOISE * total_price(instance, layout)
        for _ in range(rounds):
            if not move_nodes(instance, layout, settled, least_gain):
                break
        if only_nodes:
            break
        moved = move_hubs(instance, layout, trial, estimate, least_gain)
        moved |= move_tiers(instance, layout, trial, least_gain)
        if not moved and not clear_links(instance, layout, evicted, least_gain):
            break
        for node in range(len(settled)):
            settled[node] = False
    return tally_afresh(instance, layout)


def survey(instance: Instance, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The cost and the faults of every link, commodity and mode."""
    cost, faults = np.empty_like(layout.missed), np.empty_like(layout.missed)
    _survey(instance, layout, cost, faults)
    return cost, faults


@kernel
def _survey(instance: Instance, layout: Layout, cost: np.ndarray, faults: np.ndarray) -> None:
    instance, layout = by_reference(instance), by_reference(layout)
    tally_placed(instance, layout)
    for a in range(instance.p):
        for b in range(instance.p):
            for q in range(cost.shape[2]):
                for mode in range(cost.shape[3]):
                    cost[a, b, q, mode] = mode_cost(instance, layout, a, b, q, mode)
                    faults[a, b, q, mode] = mode_faults(instance, layout, a, b, q, mode)


def completed(
    problem: MultimodalProblem, instance: Instance, hub_of: np.ndarray, central_of: np.ndarray
) -> Design:
    """The design with these tiers and the best modes for them."""
    layout = layout_of(instance, hub_of, central_of)
    cost, faults = survey(instance, layout)
    price = cost + instance.fault_price * faults
    fee = instance.fee[np.ix_(layout.hubs, layout.hubs)]
    worth_the_fee = fee + price.min(axis=3).sum(axis=2) < price[..., 0].sum(axis=2)
    return design_with(problem, layout, price.argmin(axis=3) * worth_the_fee[..., None])


def design_with(problem: MultimodalProblem, layout: Layout, modes: np.ndarray) -> Design:
    """`modes` is by pair of slots and commodity."""
    hubs, central = layout.hubs, layout.parent == np.arange(len(layout.hubs))
    is_link = np.outer(central, central) & (hubs[:, None] != hubs)
    a, b, q = np.nonzero(np.broadcast_to(is_link[..., None], modes.shape))
    return problem.design(*tiers_of(layout), np.column_stack([hubs[a], hubs[b], q, modes[a, b, q]]))
