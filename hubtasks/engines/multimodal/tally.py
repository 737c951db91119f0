"""Keeping a layout's totals, and pricing its links from them."""

import numpy as np

from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.layout import Layout
from hubtasks.engines.multimodal.step import inline_step, step


@step
def tally_placed(instance: Instance, layout: Layout) -> None:
    for entry in range(layout.memory.shape[1]):
        layout.memory[0, entry] = 0.0
    lay_routes(instance, layout)
    for node in range(len(layout.slot_of)):
        if layout.slot_of[node] >= 0:
            tally_node(instance, layout, node, layout.slot_of[node], node, 1.0)


@step
def tally_afresh(instance: Instance, layout: Layout) -> tuple[float, float]:
    """The design's faults and its price, which is its cost if it has none."""
    tally_placed(instance, layout)
    commodities, modes = instance.trunk_rate.shape
    faults = 0.0
    for a in range(instance.p):
        for b in range(instance.p):
            if layout.parent[a] == a and layout.parent[b] == b:
                for q in range(commodities):
                    fewest = np.inf
                    for mode in range(modes):
                        fewest = min(fewest, mode_faults(instance, layout, a, b, q, mode))
                    faults += fewest
    return faults, total_price(instance, layout)


@step
def lay_routes(instance: Instance, layout: Layout) -> None:
    """Work out costs and times between hubs, after a change of hubs or tiers."""
    commodities, modes = instance.trunk_rate.shape
    for a in range(instance.p):
        k, start = layout.hubs[a], layout.hubs[layout.parent[a]]
        for b in range(instance.p):
            m, end = layout.hubs[b], layout.hubs[layout.parent[b]]
            length = (a != b) * (instance.distance[k, start] + instance.distance[end, m])
            time = (a != b) * (instance.leg_time[k, start] + instance.leg_time[end, m])
            feeder_cost = trunk_cost = longest = 0.0
            for q in range(commodities):
                least = np.inf
                for mode in range(modes):
                    rate = instance.trunk_rate[q, mode]
                    least = min(least, rate * instance.trunk_length[start, end, mode])
                feeder_cost += instance.feeder_rate[q] * length
                trunk_cost += least
            for mode in range(modes):
                whole = instance.feeder_time * time + instance.trunk_time[start, end, mode]
                layout.time[a, b, mode] = whole
                longest = max(longest, whole)
            layout.feeder_cost[a, b] = feeder_cost
            layout.least_cost[a, b] = feeder_cost + trunk_cost
            layout.longest_time[a, b] = longest


@step
def tally_node(
    instance: Instance, layout: Layout, i: int, a: int, others: int, sign: float
) -> None:
    """Add (sign 1) or remove (-1) the trips between node i, in slot a, and the first `others`."""
    flow, time, traffic, k = instance.flow, instance.leg_time, layout.traffic, layout.hubs[a]
    harmless = np.inf
    for q in range(len(instance.due)):
        harmless = min(harmless, instance.due[q], instance.deadline[q])
    for b in range(instance.p):
        traffic[0, b] = traffic[1, b] = 0.0
    for j in range(others):
        b = layout.slot_of[j]
        if b < 0 or j == i:
            continue
        traffic[0, b] += flow[i, j]
        traffic[1, b] += flow[j, i]
        outward = time[i, k] + time[layout.hubs[b], j] - instance.allowance[i, j]
        if outward + layout.longest_time[a, b] > harmless:
            _tally_delay(instance, layout, a, b, outward, flow[i, j], sign)
        inward = time[j, layout.hubs[b]] + time[k, i] - instance.allowance[j, i]
        if inward + layout.longest_time[b, a] > harmless:
            _tally_delay(instance, layout, b, a, inward, flow[j, i], sign)
    for b in range(instance.p):
        own, other = layout.parent[a], layout.parent[b]
        sent, received = sign * traffic[0, b], sign * traffic[1, b]
        layout.exchange[a, b] += sent
        layout.exchange[b, a] += received
        layout.load[own, other] += sent
        layout.load[other, own] += received
        layout.feeding[own, other] += sent * layout.feeder_cost[a, b]
        layout.feeding[other, own] += received * layout.feeder_cost[b, a]


@inline_step
def _tally_delay(
    instance: Instance, layout: Layout, a: int, b: int, ends: float, flow: float, sign: float
) -> None:
    start, end = layout.parent[a], layout.parent[b]
    for q in range(len(instance.due)):
        due, deadline, weight = instance.due[q], instance.deadline[q], instance.late_penalty[q]
        for mode in range(len(instance.capacity)):
            time = ends + layout.time[a, b, mode]
            layout.missed[start, end, q, mode] += sign * (time > deadline)
            layout.lateness[start, end, q, mode] += sign * flow * weight * max(0.0, time - due)


@inline_step
def mode_cost(instance: Instance, layout: Layout, a: int, b: int, q: int, mode: int) -> float:
    length = instance.trunk_length[layout.hubs[a], layout.hubs[b], mode]
    return (
        layout.load[a, b] * instance.trunk_rate[q, mode] * length + layout.lateness[a, b, q, mode]
    )


@inline_step
def mode_faults(instance: Instance, layout: Layout, a: int, b: int, q: int, mode: int) -> float:
    """0 where the mode may be used, else at least 1, and more the further it is from that."""
    faults, load, n = layout.missed[a, b, q, mode], layout.load[a, b], len(layout.slot_of)
    if a != b and load > instance.capacity[mode]:
        faults += 1 + n * (load - instance.capacity[mode]) / load
    if not instance.usable[layout.hubs[a], layout.hubs[b], mode]:
        faults += n * n
    return faults


@inline_step
def link_price(instance: Instance, layout: Layout, a: int, b: int) -> float:
    by_first_mode, by_any_mode = 0.0, instance.fee[layout.hubs[a], layout.hubs[b]]
    for q in range(len(instance.due)):
        least = np.inf
        for mode in range(len(instance.capacity)):
            price = mode_cost(instance, layout, a, b, q, mode)
            price += instance.fault_price * mode_faults(instance, layout, a, b, q, mode)
            least = min(least, price)
            if mode == 0:
                by_first_mode += price
        by_any_mode += least
    return layout.feeding[a, b] + min(by_first_mode, by_any_mode)


@step
def total_price(instance: Instance, layout: Layout) -> float:
    total = 0.0
    for a in range(instance.p):
        total += instance.opening[layout.hubs[a]]
        for b in range(instance.p):
            if layout.parent[a] == a and layout.parent[b] == b:
                layout.price[a, b] = link_price(instance, layout, a, b)
                total += layout.price[a, b]
    for node in range(len(layout.slot_of)):
        total += instance.access[node, layout.hubs[layout.slot_of[node]]]
    return total


@inline_step
def copy_row(rows: np.ndarray, source: int, target: int) -> None:
    for entry in range(rows.shape[1]):
        rows[target, entry] = rows[source, entry]
