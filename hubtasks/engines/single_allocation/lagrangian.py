"""A lower bound on facility location with linear costs. The proof rests on this step too.

The rule that each node has one hub is relaxed, with a multiplier for each node. A hub's worth is
then the most that nodes can save on their multipliers by joining it: a sum, or with capacities a
knapsack. No design costs less than the sum of the multipliers less the worth of the best hubs.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.single_allocation.costs import Capacities
from hubtasks.engines.single_allocation.domain import Domain, spare_capacity

_DEFLECTION = 0.7
_PATIENCE = 10
_KNAPSACK_STEPS, _KNAPSACK_WORK = 2000, 200_000
"""After these steps, or steps times items, a knapsack's search gives way to its relaxation."""


class Relaxation(NamedTuple):
    """The Lagrangian relaxation at one set of multipliers.

    Attributes:
        hubs: the possible hubs, which index the arrays below.
        margin: by how much each hub's worth passes what it takes to open.
        opened: whether the relaxation opens each.
        capacity_price: what a unit of each hub's capacity is worth.
        bound_if: bound_if[i, c] holds for the designs that assign node i to hubs[c].
    """

    bound: float
    multipliers: np.ndarray
    hubs: np.ndarray
    margin: np.ndarray
    opened: np.ndarray
    capacity_price: np.ndarray
    bound_if: np.ndarray


class _Location(NamedTuple):
    """The problem on the nodes that still have a choice. `own` is -1 for a hub that must open."""

    cost: np.ndarray
    own: np.ndarray
    least: int
    most: int
    worth: np.ndarray
    opened: np.ndarray
    unserved: np.ndarray


class _Knapsacks(NamedTuple):
    """Each hub's spare capacity and its last critical ratio, with room to solve one knapsack."""

    demand: np.ndarray
    spare: np.ndarray
    ratio: np.ndarray
    solved: np.ndarray
    taken: np.ndarray
    items: np.ndarray
    numbers: np.ndarray


def relax(
    linear: np.ndarray,
    domain: Domain,
    capacities: Capacities | None,
    starts: list[np.ndarray],
    target: float,
    mass: np.ndarray,
    steps: int,
) -> Relaxation:
    """Subgradient ascent towards `target` from the best of `starts`. `mass` scales the steps.

    The domain must have been propagated, and `linear` be infinite just where it is not allowed.
    """
    n, hubs = len(linear), np.flatnonzero(domain.allowed.diagonal())
    by_node, allowed = linear.take(hubs, axis=1), domain.allowed.take(hubs, axis=1)
    cheapest, is_free = by_node.min(axis=1), allowed.sum(axis=1) > 1
    free, decided = np.flatnonzero(is_free), float(cheapest[~is_free].sum())
    own = np.where(is_free[hubs], np.searchsorted(free, hubs), -1)
    cost = np.where(allowed, by_node, np.inf)[free].T.copy()
    worth, opened = np.empty(len(hubs)), np.zeros(len(hubs), dtype=bool)
    location = _Location(cost, own, domain.least, domain.most, worth, opened, np.empty(len(free)))
    sacks = None
    if capacities is not None:
        sacks = _Knapsacks(
            capacities.demand[free],
            spare_capacity(domain.allowed, capacities)[hubs],
            np.zeros(len(hubs)),
            opened.copy(),
            np.zeros(cost.shape, dtype=bool),
            np.empty((3, len(free) + 1), dtype=np.int64),
            np.empty((4, len(free) + 1)),
        )

    tried = [start[free] for start in (cheapest, *starts) if np.isfinite(start[free]).all()]
    best = max(tried, key=lambda start: _bound(location, sacks, start))
    direction = np.zeros(len(free))
    _ascend(location, sacks, best.copy(), target - decided, mass[free], steps, direction, best)
    bound = decided + _bound(location, sacks, best)

    saving = best - cost
    if_in, if_out = np.maximum(-saving, 0), np.maximum(saving, 0)
    if sacks is not None:
        _knapsack_losses(location, sacks, best, target - bound, if_in, if_out)
    rise, margin = _rise_if_assigned(location, if_in, if_out)
    bound_if, multipliers = np.full((n, len(hubs)), bound), cheapest
    bound_if[free] += rise.T
    multipliers[free] = best
    price = np.zeros(len(hubs)) if sacks is None else sacks.ratio
    return Relaxation(bound, multipliers, hubs, margin, opened, price, bound_if)


def _rise_if_assigned(
    location: _Location, if_in: np.ndarray, if_out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far the bound rises with each assignment, and each hub's margin.

    `if_in` and `if_out` are what a hub's worth loses with and without each node. Any threshold
    between the worth of the open and the closed hubs is an optimal multiplier of their number, and
    makes the hubs independent of each other. Both ends of that range are tried.
    """
    _, own, least, most, worth, opened, _ = location
    optional, count = own >= 0, np.count_nonzero(opened)
    low = worth[~opened].max(initial=0.0 if count > least else -np.inf)
    high = worth[opened & optional].min(initial=0.0 if count < most else np.inf)
    itself = np.flatnonzero(optional), own[optional]
    if_in[itself] = if_out[itself] = 0
    rise = if_in
    for threshold in sorted({end for end in (low, high) if np.isfinite(end)} or {0.0}):
        margin = worth - threshold
        at_stake = np.where(optional, np.maximum(margin, 0), np.inf)
        lost = np.minimum(if_out[opened], at_stake[opened, None])
        if_closed = np.zeros(if_in.shape[1])
        if_closed[itself[1]] = at_stake[optional]
        joining = if_in + np.where(optional, np.maximum(-margin, 0), 0)[:, None] + lost.sum(axis=0)
        joining[opened] -= lost
        as_hub = joining[itself]
        joining += if_closed
        joining[itself] = as_hub
        rise = np.maximum(rise, joining)
    return rise, np.where(optional, margin, np.maximum(margin, 0))


@kernel(fast=True)
def _bound(location: _Location, sacks: _Knapsacks | None, multipliers: np.ndarray) -> float:
    """The bound at these multipliers. Fills in `worth`, `opened` and the subgradient `unserved`.

    With capacities, a closed hub's worth may be only an upper bound.
    """
    cost, own, least, most, worth, opened, unserved = location
    for hub in range(len(own)):
        total = 0.0
        if sacks is None:
            for node in range(len(multipliers)):
                saving = multipliers[node] - cost[hub, node]
                total += saving if saving > 0 else 0.0
        else:
            ratio, sacks.solved[hub] = sacks.ratio[hub], False
            total = ratio * sacks.spare[hub]
            for node in range(len(multipliers)):
                saving = multipliers[node] - cost[hub, node] - ratio * sacks.demand[node]
                total += saving if saving > 0 and node != own[hub] else 0.0
        if own[hub] >= 0:  # a hub serves itself even at a loss
            saving = multipliers[own[hub]] - cost[hub, own[hub]]
            total += saving if saving < 0 or sacks is not None else 0.0
        worth[hub], opened[hub] = total, False

    bound, count = 0.0, 0
    for node in range(len(multipliers)):
        bound += multipliers[node]
        unserved[node] = 1.0
    while count < most:
        best, highest = -1, -np.inf if count < least else 0.0
        for hub in range(len(own)):
            merit = worth[hub] if own[hub] >= 0 else np.inf
            if merit > highest and not opened[hub]:
                best, highest = hub, merit
        if best < 0:
            break
        if sacks is None:
            for node in range(len(multipliers)):
                unserved[node] -= (cost[best, node] < multipliers[node]) | (node == own[best])
        elif not sacks.solved[best]:
            _solve_hub(location, sacks, multipliers, best)
            continue
        else:
            for node in range(len(multipliers)):
                unserved[node] -= sacks.taken[best, node]
        opened[best], count, bound = True, count + 1, bound - worth[best]
    return bound


@kernel
def _ascend(
    location: _Location,
    sacks: _Knapsacks | None,
    multipliers: np.ndarray,
    target: float,
    mass: np.ndarray,
    steps: int,
    direction: np.ndarray,
    best_multipliers: np.ndarray,
) -> None:
    """Deflected subgradient steps, which leave the best multipliers seen in the last argument."""
    best, stride, idle = -np.inf, 0.3, 0
    for _ in range(steps):
        bound = _bound(location, sacks, multipliers)
        idle += 1
        if bound > best:
            best, idle = bound, 0
            for node in range(len(mass)):
                best_multipliers[node] = multipliers[node]
        elif idle == _PATIENCE:
            stride, idle = 0.6 * stride, 0
        norm, lightest = 0.0, np.inf
        for node in range(len(mass)):
            unserved = location.unserved[node]
            direction[node] = _DEFLECTION * direction[node] + (1 - _DEFLECTION) * unserved
            norm += mass[node] * direction[node] * direction[node]
            if unserved != 0 and mass[node] < lightest:
                lightest = mass[node]
        if best >= target or lightest == np.inf:
            break
        step = stride * (target - bound) / (norm if norm > 0.3 * lightest else 0.3 * lightest)
        for node in range(len(mass)):
            multipliers[node] += step * mass[node] * direction[node]


@kernel
def _solve_hub(
    location: _Location, sacks: _Knapsacks, multipliers: np.ndarray, hub: int
) -> tuple[int, float]:
    """Set a hub's worth, the nodes it takes and its critical ratio.

    Returns how many nodes it would like to take, which stay sorted in `sacks`, and their worth.
    """
    nodes, saving, demand = sacks.items[0], sacks.numbers[0], sacks.numbers[1]
    own, count = location.own[hub], 0
    for node in range(len(multipliers)):
        gain, amount = multipliers[node] - location.cost[hub, node], sacks.demand[node]
        sacks.taken[hub, node] = node == own
        if gain > 0 and node != own:
            place = count
            while place > 0 and gain * demand[place - 1] > saving[place - 1] * amount:
                nodes[place], saving[place] = nodes[place - 1], saving[place - 1]
                demand[place] = demand[place - 1]
                place -= 1
            nodes[place], saving[place], demand[place], count = node, gain, amount, count + 1
    spare, sacks.ratio[hub] = sacks.spare[hub], 0.0
    for item in range(count):
        spare -= demand[item]
        if spare < 0:
            sacks.ratio[hub] = saving[item] / demand[item]
            break
    value = _knapsack(sacks, count, -1, sacks.spare[hub])
    for item in range(count):
        sacks.taken[hub, nodes[item]] = sacks.items[2, item]
    location.worth[hub] = value + (multipliers[own] - location.cost[hub, own] if own >= 0 else 0.0)
    sacks.solved[hub] = True
    return count, value


@kernel
def _knapsack(sacks: _Knapsacks, count: int, left_out: int, spare: float) -> float:
    """At least the best saving of the sorted items, but one, that fit. Depth first.

    `sacks.items[2]` marks the best choice found. Sums are stacked by depth, so no error builds up.
    """
    saving, demand, value, room = (
        sacks.numbers[0],
        sacks.numbers[1],
        sacks.numbers[2],
        sacks.numbers[3],
    )
    chosen, best_chosen = sacks.items[1], sacks.items[2]
    best, relaxed, depth = -1.0, -1.0, 0
    value[0], room[0] = 0.0, spare
    for _ in range(min(_KNAPSACK_STEPS, _KNAPSACK_WORK // (count + 1))):
        bound, left = value[depth], room[depth]
        for item in range(depth, count):
            if item != left_out:
                if demand[item] > left:
                    bound += saving[item] * left / demand[item]
                    break
                bound, left = bound + saving[item], left - demand[item]
        relaxed = bound if relaxed < 0 else relaxed
        if bound > best:
            blocked = False
            while depth < count and not blocked:
                blocked = depth != left_out and demand[depth] > room[depth]
                fits = chosen[depth] = depth != left_out and not blocked
                value[depth + 1] = value[depth] + fits * saving[depth]
                room[depth + 1] = room[depth] - fits * demand[depth]
                depth += 1
                while blocked and depth < count and demand[depth] > room[depth]:
                    chosen[depth], value[depth + 1], room[depth + 1] = 0, value[depth], room[depth]
                    depth += 1
            if depth < count:
                continue
            if value[depth] > best:
                best = value[depth]
                for item in range(count):
                    best_chosen[item] = chosen[item]
        while depth > 0 and not chosen[depth - 1]:
            depth -= 1
        if depth == 0 or best >= relaxed:
            return best
        chosen[depth - 1], value[depth], room[depth] = 0, value[depth - 1], room[depth - 1]
    return relaxed


@kernel
def _knapsack_losses(
    location: _Location,
    sacks: _Knapsacks,
    multipliers: np.ndarray,
    gap: float,
    if_in: np.ndarray,
    if_out: np.ndarray,
) -> None:
    """Replace what each hub's worth loses with and without each node by its knapsack's losses.

    The linear relaxation gives them first. An open hub solves again where that leaves a doubt.
    """
    for hub in range(len(location.own)):
        known = location.worth[hub]
        count, value = _solve_hub(location, sacks, multipliers, hub)
        ratio, spare = sacks.ratio[hub], sacks.spare[hub]
        if location.worth[hub] > known:  # only rounding: the hubs must keep their order
            location.worth[hub] = known
        relaxed = ratio * spare
        for item in range(count):
            surplus = sacks.numbers[0, item] - ratio * sacks.numbers[1, item]
            relaxed += surplus if surplus > 0 else 0.0
        for node in range(len(multipliers)):
            surplus = multipliers[node] - location.cost[hub, node] - ratio * sacks.demand[node]
            if_in[hub, node] = max(if_in[hub, node], value - relaxed - surplus)
            if_out[hub, node] = max(0.0, value - relaxed + surplus)
        if not location.opened[hub]:
            continue
        for item in range(count):
            node = sacks.items[0, item]
            if sacks.taken[hub, node] and if_out[hub, node] < gap:
                loss = value - _knapsack(sacks, count, item, spare)
                if_out[hub, node] = max(if_out[hub, node], loss)
        item = 0
        for node in range(len(multipliers)):
            left = spare - sacks.demand[node]
            if not sacks.taken[hub, node] and if_in[hub, node] < gap and left >= 0:
                item = count - 1
                while item >= 0 and sacks.items[0, item] != node:
                    item -= 1
                saving = multipliers[node] - location.cost[hub, node]
                loss = value - saving - _knapsack(sacks, count, item, left)
                if_in[hub, node] = max(if_in[hub, node], loss)
