"""A design under search, with running totals from which each link picks its modes.

The hubs stand in slots, and a link is a pair of slots. Every total is a sum over pairs of nodes,
so a node is taken out or put in by one pass over the others.
"""

import math
from typing import NamedTuple

import numpy as np

from hubtasks.engines.multimodal.instance import Instance


class Layout(NamedTuple):
    hubs: np.ndarray
    parent: np.ndarray
    """The slot of each slot's central hub."""
    slot_of: np.ndarray
    """-1 for a node that is taken out."""
    traffic: np.ndarray
    """The flow of the node last tallied to (row 0) and from (row 1) each slot."""
    memory: np.ndarray
    """All the arrays below are views of row 0. Row 1 holds a copy to go back to."""
    # By pair of slots:
    exchange: np.ndarray
    feeder_cost: np.ndarray
    least_cost: np.ndarray
    longest_time: np.ndarray
    time: np.ndarray
    # By link, and then by commodity and mode:
    load: np.ndarray
    feeding: np.ndarray
    price: np.ndarray
    lateness: np.ndarray
    missed: np.ndarray
    """How many pairs of nodes would miss their deadline."""


def empty_layout(instance: Instance) -> Layout:
    p, (commodities, modes) = instance.p, instance.trunk_rate.shape
    shapes = [(p, p)] * 4 + [(p, p, modes)] + [(p, p)] * 3 + [(p, p, commodities, modes)] * 2
    memory = np.zeros((2, sum(map(math.prod, shapes))))
    views, start = [], 0
    for shape in shapes:
        views.append(memory[0, start : start + math.prod(shape)].reshape(shape))
        start += views[-1].size
    hubs, parent, slot_of = np.arange(p), np.arange(p), np.zeros(len(instance.flow), np.int64)
    return Layout(hubs, parent, slot_of, np.zeros((2, p)), memory, *views)


def layout_of(instance: Instance, hub_of: np.ndarray, central_of: np.ndarray) -> Layout:
    """Not yet tallied."""
    layout = empty_layout(instance)
    layout.hubs[:] = np.flatnonzero(hub_of == np.arange(len(hub_of)))
    layout.slot_of[:] = layout.hubs.searchsorted(hub_of)
    layout.parent[:] = layout.slot_of[central_of[layout.hubs]]
    return layout


def tiers_of(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Each node's hub and central hub."""
    return layout.hubs[layout.slot_of], layout.hubs[layout.parent[layout.slot_of]]
