"""Branch and bound for one set of hubs: on the tiers, and then on modes and nodes."""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.multimodal.ascent import ascend
from hubtasks.engines.multimodal.choices import (
    first_of,
    has,
    is_decided,
    link_place,
    narrow_links,
    narrow_tiers,
    open_all,
)
from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.layout import Layout
from hubtasks.engines.multimodal.reference import by_reference
from hubtasks.engines.multimodal.relaxation import Tables, fill_tables, relax_routes
from hubtasks.engines.multimodal.routes import Routes
from hubtasks.engines.multimodal.step import inline_step, step
from hubtasks.engines.multimodal.tally import copy_row, mode_cost, mode_faults, tally_afresh

_LINK_WORTH_BRANCHING = 0.1
"""The share of the gap that a link must account for, or else the branch is on a node."""


class Tree(NamedTuple):
    stack: np.ndarray
    """The choices of the branches that wait, the next one last."""
    regret: np.ndarray
    weight: np.ndarray
    """Each node's flow in and out."""


@kernel
def explore(
    instance: Instance,
    layout: Layout,
    routes: Routes,
    tables: Tables,
    tree: Tree,
    sets: np.ndarray,
    bounds: np.ndarray,
    cutoff: float,
    begun: int,
    waiting: int,
    branches: int,
) -> tuple[int, int, float]:
    """Go on for so many `branches`, or until `layout` holds a design that is below `cutoff`.

    Returns how many sets are begun, how many branches wait, and that design's cost, or infinity.
    """
    instance, layout = by_reference(instance), by_reference(layout)
    routes, tables = by_reference(routes), by_reference(tables)
    for _ in range(branches):
        if waiting == 0:
            if begun == len(sets) or bounds[begun] >= cutoff:
                return len(sets), 0, np.inf
            for slot in range(instance.p):
                layout.hubs[slot] = sets[begun, slot]
            open_all(instance, layout.hubs, tree.regret, cutoff - bounds[begun], tree.stack[0])
            begun, waiting = begun + 1, 1
        choices = tree.stack[waiting - 1]
        bound = _bound(instance, layout, routes, tables, choices, cutoff)
        if bound >= cutoff:
            waiting -= 1
            continue
        place, member = _open_tier(instance, choices)
        if place < 0:
            for node in range(len(layout.slot_of)):
                layout.slot_of[node] = tables.favourite[node]
            for slot in range(instance.p):
                layout.parent[slot] = first_of(choices[len(layout.slot_of) + slot])
            faults, price = tally_afresh(instance, layout)
            if faults == 0 and price < cutoff:
                return begun, waiting, price
            gap = min(cutoff, price) - bound
            place, member = _worst_choice(instance, layout, tree.weight, choices, gap)
        if place < 0:
            waiting -= 1
            continue
        copy_row(tree.stack, waiting - 1, waiting)
        tree.stack[waiting - 1, place] &= ~(1 << member)
        tree.stack[waiting, place] = 1 << member
        waiting += 1
    return begun, waiting, np.inf


@inline_step
def _bound(
    instance: Instance,
    layout: Layout,
    routes: Routes,
    tables: Tables,
    choices: np.ndarray,
    cutoff: float,
) -> float:
    if not narrow_tiers(instance, choices):
        return np.inf
    if _open_tier(instance, choices)[0] < 0:
        for slot in range(instance.p):
            layout.parent[slot] = first_of(choices[len(layout.slot_of) + slot])
        narrow_links(instance, layout, choices)
    fixed = relax_routes(instance, layout.hubs, choices, routes)
    decided_cost, free = fill_tables(instance, layout.hubs, choices, routes, tables)
    return ascend(tables, free, fixed + decided_cost, cutoff, choices)


@step
def _open_tier(instance: Instance, choices: np.ndarray) -> tuple[int, int]:
    """A hub that may or may not be central; else one with a choice of parent; else -1."""
    n, place, member = len(instance.flow), -1, 0
    for slot in range(instance.p):
        if not is_decided(choices[n + slot]):
            if has(choices[n + slot], slot):
                return n + slot, slot
            if place < 0:
                place, member = n + slot, first_of(choices[n + slot])
    return place, member


@step
def _worst_choice(
    instance: Instance, layout: Layout, weight: np.ndarray, choices: np.ndarray, gap: float
) -> tuple[int, int]:
    """The link at which the relaxed design is most wrong, else the heaviest free node, else -1."""
    worst, start, end, place, member = _LINK_WORTH_BRANCHING * gap, -1, -1, -1, 0
    for a in range(instance.p):
        for b in range(instance.p):
            if a == b or layout.parent[a] != a or layout.parent[b] != b:
                continue
            for q in range(len(instance.due)):
                here = link_place(instance, a, b, q)
                error, cheapest = _optimism(instance, layout, a, b, q, choices[here])
                if error > worst:
                    worst, start, end, place, member = error, a, b, here, cheapest
    node, heaviest = -1, (False, -1.0)
    for other in range(len(weight)):
        on_link = layout.parent[layout.slot_of[other]] in (start, end)
        if not is_decided(choices[other]) and (on_link, weight[other]) > heaviest:
            node, heaviest = other, (on_link, weight[other])
    if node < 0:
        return -1, 0
    if place < 0 or is_decided(choices[place]):
        return node, layout.slot_of[node]
    return place, member


@inline_step
def _optimism(
    instance: Instance, layout: Layout, a: int, b: int, q: int, modes: int
) -> tuple[float, int]:
    """How much more a link's best open mode costs than the best parts of each; and the cheapest."""
    price = transport = lateness = np.inf
    cheapest = 0
    for mode in range(len(instance.capacity)):
        if has(modes, mode):
            cost = mode_cost(instance, layout, a, b, q, mode)
            faults = mode_faults(instance, layout, a, b, q, mode)
            fee = instance.fee[layout.hubs[a], layout.hubs[b]] * (mode > 0 and has(modes, 0))
            price = min(price, cost + fee + instance.fault_price * faults)
            lateness = min(lateness, layout.lateness[a, b, q, mode])
            if cost - layout.lateness[a, b, q, mode] < transport:
                transport, cheapest = cost - layout.lateness[a, b, q, mode], mode
    return price - transport - lateness, cheapest
