"""Local search on the allocation: move one node, or the few that keep a link off a cheaper mode."""

import numpy as np

from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.layout import Layout
from hubtasks.engines.multimodal.step import inline_step, step
from hubtasks.engines.multimodal.tally import link_price, mode_cost, mode_faults, tally_node

MOST_EVICTIONS = 6


@step
def move_nodes(instance: Instance, layout: Layout, settled: np.ndarray, least_gain: float) -> bool:
    """A node is `settled` once no other slot comes close, and is passed over from then on."""
    moved = False
    for node in range(len(layout.slot_of)):
        slot = layout.slot_of[node]
        if not settled[node] and layout.hubs[slot] != node:
            settled[node] = not _move_node(instance, layout, node, -least_gain)[1]
            moved |= layout.slot_of[node] != slot
    return moved


@step
def _move_node(instance: Instance, layout: Layout, node: int, budget: float) -> tuple[float, bool]:
    """Move to the best other slot if that adds less than `budget` to the price.

    Returns what it added, and whether any slot was near enough to be tried.
    """
    old = best = layout.slot_of[node]
    saved = -_shift(instance, layout, node, old, -1.0)
    least, tried = saved + budget, False
    for slot in range(instance.p):
        floor = instance.access[node, layout.hubs[slot]]
        if slot == old or floor >= least:
            continue
        for other in range(instance.p):
            floor += layout.traffic[0, other] * layout.least_cost[slot, other]
            floor += layout.traffic[1, other] * layout.least_cost[other, slot]
        if floor < least:
            tried = True
            price = _shift(instance, layout, node, slot, 1.0)
            _shift(instance, layout, node, slot, -1.0)
            if price < least:
                best, least = slot, price
    layout.slot_of[node] = best
    return _shift(instance, layout, node, best, 1.0) - saved, tried


@step
def _shift(instance: Instance, layout: Layout, node: int, slot: int, sign: float) -> float:
    """Put a node's trips into the totals or take them out, and return the change in price."""
    tally_node(instance, layout, node, slot, len(layout.slot_of), sign)
    change, own = sign * instance.access[node, layout.hubs[slot]], layout.parent[slot]
    for other in range(instance.p):
        if layout.parent[other] == other:
            for a, b in ((own, other), (other, own)):
                price = link_price(instance, layout, a, b)
                change += price - layout.price[a, b]
                layout.price[a, b] = price
    return change


@step
def clear_links(instance: Instance, layout: Layout, evicted: np.ndarray, least_gain: float) -> bool:
    """Where only deadlines keep a link off a cheaper mode, try it without the late nodes."""
    commodities, modes = instance.trunk_rate.shape
    moved = False
    for a in range(instance.p):
        for b in range(instance.p):
            if a == b or layout.parent[a] != a or layout.parent[b] != b:
                continue
            for q in range(commodities):
                for mode in range(modes):
                    saving = _saving(instance, layout, a, b, q, mode)
                    if least_gain < saving < np.inf:
                        # The link back often gains as much from the same moves.
                        link = (a, b, q, mode)
                        moved |= _evict(instance, layout, link, 2 * saving, evicted, least_gain)
    return moved


@inline_step
def _saving(instance: Instance, layout: Layout, a: int, b: int, q: int, mode: int) -> float:
    missed = layout.missed[a, b, q, mode]
    clearable = 0 < missed < MOST_EVICTIONS * len(layout.slot_of)
    if not clearable or mode_faults(instance, layout, a, b, q, mode) > missed:
        return 0.0
    least = np.inf
    for other in range(len(instance.capacity)):
        if mode_faults(instance, layout, a, b, q, other) == 0:
            least = min(least, mode_cost(instance, layout, a, b, q, other))
    return least - mode_cost(instance, layout, a, b, q, mode)


@step
def _evict(
    instance: Instance,
    layout: Layout,
    link: tuple[int, int, int, int],
    budget: float,
    evicted: np.ndarray,
    least_gain: float,
) -> bool:
    count, change = 0, 0.0
    while count < len(evicted) and layout.missed[link] > 0:
        node = _culprit(instance, layout, link, budget - change)
        if node < 0:
            break
        slot = layout.slot_of[node]
        change += _move_node(instance, layout, node, budget - change)[0]
        if layout.slot_of[node] == slot:
            break
        if change < -least_gain:
            return True
        evicted[count, 0], evicted[count, 1] = node, slot
        count += 1
    for undone in range(count - 1, -1, -1):
        node, slot = evicted[undone, 0], evicted[undone, 1]
        _shift(instance, layout, node, layout.slot_of[node], -1.0)
        _shift(instance, layout, node, slot, 1.0)
        layout.slot_of[node] = slot
    return False


@step
def _culprit(
    instance: Instance, layout: Layout, link: tuple[int, int, int, int], budget: float
) -> int:
    """The node whose move costs least for each missed deadline that it ends, or -1."""
    start, end, q, mode = link
    culprit, least = -1, 2 * budget / layout.missed[link]
    for node in range(len(layout.slot_of)):
        slot = layout.slot_of[node]
        sends = layout.parent[slot] == start
        if layout.hubs[slot] == node or not (sends or layout.parent[slot] == end):
            continue
        detour = np.inf
        for other in range(instance.p):
            if other != slot:
                detour = min(detour, instance.access[node, layout.hubs[other]])
        detour -= instance.access[node, layout.hubs[slot]]
        if detour > budget:
            continue
        missed = 0
        for other in range(len(layout.slot_of)):
            if layout.parent[layout.slot_of[other]] == (end if sends else start):
                i, j = (node, other) if sends else (other, node)
                a, b = layout.slot_of[i], layout.slot_of[j]
                ends = instance.leg_time[i, layout.hubs[a]] + instance.leg_time[layout.hubs[b], j]
                time = ends - instance.allowance[i, j] + layout.time[a, b, mode]
                missed += time > instance.deadline[q]
        if missed > 0 and detour < least * missed:
            culprit, least = node, detour / missed
    return culprit
