"""What is still open at a branch of the proof, for one set of hubs, and what follows from it.

`choices` is a row of bit masks: the slots open to each node, then the parents open to each slot,
then the modes open to each link and commodity.
"""

import numpy as np

from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.layout import Layout
from hubtasks.engines.multimodal.step import inline_step, step
from hubtasks.engines.multimodal.tally import mode_faults, tally_placed

MOST_BITS = 62


@inline_step
def has(mask: int, member: int) -> bool:
    return mask >> member & 1 == 1


@inline_step
def is_decided(mask: int) -> bool:
    return mask & (mask - 1) == 0


@inline_step
def first_of(mask: int) -> int:
    member = 0
    while mask >> member > 1 and not has(mask, member):
        member += 1
    return member


@inline_step
def link_place(instance: Instance, a: int, b: int, q: int) -> int:
    return len(instance.flow) + instance.p + (a * instance.p + b) * len(instance.due) + q


@step
def open_all(
    instance: Instance, hubs: np.ndarray, regret: np.ndarray, gap: float, choices: np.ndarray
) -> None:
    """Open every choice, but for each allocation that alone lifts the linear bound by `gap`."""
    n, p = len(instance.flow), instance.p
    for node in range(n):
        least, choices[node] = np.inf, 0
        for hub in hubs:
            least = min(least, regret[hub, node])
        for slot in range(p):
            choices[node] |= int(regret[hubs[slot], node] - least < gap) << slot
    may_be_central = 0
    for slot in range(p):
        choices[hubs[slot]] &= 1 << slot
        may_be_central |= int(instance.central_candidates[hubs[slot]]) << slot
    for a in range(p):
        choices[n + a] = may_be_central
        for b in range(p):
            modes = 0
            for mode in range(len(instance.capacity) if a != b else 1):
                modes |= int(instance.usable[hubs[a], hubs[b], mode]) << mode
            for q in range(len(instance.due)):
                choices[link_place(instance, a, b, q)] = modes


@step
def narrow_tiers(instance: Instance, choices: np.ndarray) -> bool:
    """Apply the count of central hubs. False if it cannot be met."""
    n, p = len(instance.flow), instance.p
    sure = possible = centrals = 0
    for slot in range(p):
        sure += choices[n + slot] == 1 << slot
        possible += has(choices[n + slot], slot)
    if not sure <= instance.central <= possible:
        return False
    for slot in range(p):
        if has(choices[n + slot], slot):
            if possible == instance.central:
                choices[n + slot] = 1 << slot
            elif sure == instance.central and choices[n + slot] != 1 << slot:
                choices[n + slot] &= ~(1 << slot)
        centrals |= choices[n + slot] & 1 << slot
    stranded = False
    for slot in range(p):
        choices[n + slot] &= centrals
        stranded |= choices[n + slot] == 0
    return not stranded


@step
def narrow_links(instance: Instance, layout: Layout, choices: np.ndarray) -> None:
    """With the tiers decided, drop the modes that the decided nodes rule out, and then the slots
    in which one more node would overload a link."""
    n, p = len(instance.flow), instance.p
    for node in range(n):
        layout.slot_of[node] = first_of(choices[node]) if is_decided(choices[node]) else -1
    tally_placed(instance, layout)
    room, limited = layout.price, False
    for a in range(p):
        for b in range(p):
            room[a, b] = np.inf
            if a == b or layout.parent[a] != a or layout.parent[b] != b:
                continue
            for q in range(len(instance.due)):
                place, largest = link_place(instance, a, b, q), 0.0
                for mode in range(len(instance.capacity)):
                    if mode_faults(instance, layout, a, b, q, mode) > 0:
                        choices[place] &= ~(1 << mode)
                    elif has(choices[place], mode):
                        largest = max(largest, instance.capacity[mode])
                room[a, b] = min(room[a, b], largest - layout.load[a, b])
            limited |= room[a, b] < np.inf
    for node in range(n if limited else 0):
        if layout.slot_of[node] < 0:
            choices[node] &= _slots_with_room(instance, layout, room, node)


@inline_step
def _slots_with_room(instance: Instance, layout: Layout, room: np.ndarray, node: int) -> int:
    traffic, slots = layout.traffic, 0
    for b in range(instance.p):
        traffic[0, b] = traffic[1, b] = 0.0
    for other in range(len(layout.slot_of)):
        if layout.slot_of[other] >= 0:
            b = layout.parent[layout.slot_of[other]]
            traffic[0, b] += instance.flow[node, other]
            traffic[1, b] += instance.flow[other, node]
    for slot in range(instance.p):
        a, fits = layout.parent[slot], True
        for b in range(instance.p):
            fits &= traffic[0, b] <= room[a, b] and traffic[1, b] <= room[b, a]
        slots |= int(fits) << slot
    return slots
