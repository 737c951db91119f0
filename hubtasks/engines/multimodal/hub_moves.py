"""Local search on the hubs: move one within its cluster, or change the tiers."""

import numpy as np

from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.layout import Layout
from hubtasks.engines.multimodal.step import inline_step, step
from hubtasks.engines.multimodal.tally import copy_row, lay_routes, tally_node, total_price

SITES_TRIED = 2
NEAR_ENOUGH = 1.1
"""A site is tried if its estimate, which knows no deadlines, is within this factor of the hub's."""

HUBS, PARENTS = 0, 1
"""The rows of a trial: other hubs and parents for the same slots."""


@step
def move_hubs(
    instance: Instance, layout: Layout, trial: np.ndarray, estimate: np.ndarray, least_gain: float
) -> bool:
    price = before = total_price(instance, layout)
    for slot in range(instance.p):
        _estimate_sites(instance, layout, slot, estimate)
        ceiling = NEAR_ENOUGH * estimate[layout.hubs[slot]]
        estimate[layout.hubs[slot]] = np.inf
        for _ in range(SITES_TRIED):
            site = 0
            for node in range(len(estimate)):
                if estimate[node] < estimate[site]:
                    site = node
            if estimate[site] == np.inf or (
                estimate[site] > ceiling and price < instance.fault_price
            ):
                break
            estimate[site] = np.inf
            _begin(layout, trial)
            trial[HUBS, slot] = site
            price = _keep_if_better(instance, layout, trial, price, least_gain)
    return price < before


@step
def _estimate_sites(instance: Instance, layout: Layout, slot: int, estimate: np.ndarray) -> None:
    """The cost that hangs on where a slot's hub stands; infinite where it may not stand."""
    central = layout.parent[slot] == slot
    allowed = instance.central_candidates if central else instance.candidates
    hub, n = layout.hubs[slot], len(estimate)
    for site in range(n):
        estimate[site] = np.inf
        if layout.slot_of[site] != slot or not allowed[site]:
            continue
        cost = instance.opening[site]
        for node in range(n):
            if layout.slot_of[node] == slot:
                cost += instance.access[node, site]
        for other in range(instance.p):
            stop = layout.hubs[other if central else layout.parent[slot]]
            length = instance.distance[hub, layout.hubs[other]]
            if other != slot and length > 0:
                sent = layout.exchange[slot, other] * instance.distance[site, stop]
                received = layout.exchange[other, slot] * instance.distance[stop, site]
                cost += (sent + received) * layout.least_cost[slot, other] / length
        estimate[site] = cost


@step
def move_tiers(instance: Instance, layout: Layout, trial: np.ndarray, least_gain: float) -> bool:
    """Put a hub under another central hub, or in the place of its own."""
    price = before = total_price(instance, layout)
    for slot in range(instance.p):
        for central in range(instance.p):
            if layout.parent[slot] == slot or layout.parent[central] != central:
                continue
            _begin(layout, trial)
            if layout.parent[slot] != central:
                trial[PARENTS, slot] = central
            elif instance.central_candidates[layout.hubs[slot]]:
                for other in range(instance.p):
                    if layout.parent[other] == central:
                        trial[PARENTS, other] = slot
            else:
                continue
            price = _keep_if_better(instance, layout, trial, price, least_gain)
    return price < before


@inline_step
def _begin(layout: Layout, trial: np.ndarray) -> None:
    for slot in range(len(layout.hubs)):
        trial[HUBS, slot], trial[PARENTS, slot] = layout.hubs[slot], layout.parent[slot]


@inline_step
def _exchange(layout: Layout, trial: np.ndarray) -> None:
    for slot in range(len(layout.hubs)):
        trial[HUBS, slot], layout.hubs[slot] = layout.hubs[slot], trial[HUBS, slot]
        trial[PARENTS, slot], layout.parent[slot] = layout.parent[slot], trial[PARENTS, slot]


@step
def _keep_if_better(
    instance: Instance, layout: Layout, trial: np.ndarray, price: float, least_gain: float
) -> float:
    """Take out the nodes whose routes the trial changes, put them back under it, and compare."""
    n, slot_of = len(layout.slot_of), layout.slot_of
    copy_row(layout.memory, 0, 1)
    for node in range(n):
        slot = slot_of[node]
        parent = layout.parent[slot]
        same_hubs = trial[HUBS, slot] == layout.hubs[slot]
        same_hubs &= trial[HUBS, parent] == layout.hubs[parent]
        if not same_hubs or trial[PARENTS, slot] != parent:
            tally_node(instance, layout, node, slot, n, -1.0)
            slot_of[node] = ~slot  # negative, and so out, yet remembered
    _exchange(layout, trial)
    lay_routes(instance, layout)
    for node in range(n):
        if slot_of[node] < 0:
            slot_of[node] = ~slot_of[node]
            tally_node(instance, layout, node, slot_of[node], n, 1.0)
    new_price = total_price(instance, layout)
    if new_price < price - least_gain:
        return new_price
    _exchange(layout, trial)
    copy_row(layout.memory, 1, 0)
    return price
