"""A compiled heuristic for the multiple-choice knapsack of routing within capacities.

Subgradient steps find a toll on each hub; a depth-first search then takes the items in order, each
trying its cheapest tolled choice first. Given steps enough, that search is exact.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel

TOLL_STEPS = 40


class Knapsack(NamedTuple):
    """Items 2e and 2e + 1 are a pair's two flows. An item's first choice is the direct link, which
    both take or neither does. Each pair has choices that take no room.
    """

    weight: np.ndarray
    starts: np.ndarray
    cost: np.ndarray
    places: np.ndarray
    """places[choice]: six slots that each take the item's weight. The last slot is endless."""
    room: np.ndarray


@kernel
def find_tolls(sack: Knapsack, known_cost: float) -> np.ndarray:
    slots, tolled = len(sack.room), np.empty(len(sack.cost))
    toll, best_toll, best_bound, pace = np.zeros(slots), np.zeros(slots), -np.inf, 1.0
    for _ in range(TOLL_STEPS):
        bound, overload = _cheapest(sack, toll, tolled), np.zeros(slots)
        for item in range(len(sack.weight)):
            choice = _next_choice(sack, tolled, item, -1, _direct_rank(sack, tolled, item))
            for slot in sack.places[choice]:
                overload[slot] += sack.weight[item]
        norm = 0.0
        for slot in range(slots):
            overload[slot] -= sack.room[slot]
            if toll[slot] == 0 and overload[slot] < 0:
                overload[slot] = 0.0
            bound -= toll[slot] * sack.room[slot] if toll[slot] > 0 else 0.0
            norm += overload[slot] ** 2
        if bound > best_bound:
            best_toll, best_bound = toll.copy(), bound
        else:
            pace *= 0.6
        if norm == 0 or bound >= known_cost:
            break
        for slot in range(slots):
            toll[slot] = max(0.0, toll[slot] + pace * (known_cost - bound) * overload[slot] / norm)
    return best_toll


@kernel
def pack(sack: Knapsack, toll: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
    """The cost and choices of the best packing met in this many steps after the first one."""
    items, slots, tolled = len(sack.weight), len(sack.room), np.empty(len(sack.cost))
    _cheapest(sack, toll, tolled)
    still_tolled, still_plain = _still_to_pay(sack, tolled), _still_to_pay(sack, sack.cost)
    room, spent = np.empty((items + 1, slots)), np.zeros(items + 1)
    for slot in range(slots):
        room[0, slot] = sack.room[slot]
    chosen, item = np.empty(items + 1, np.int64), 0
    chosen[0] = -1
    least, best = np.inf, chosen
    while item >= 0 and steps >= 0:
        steps -= least < np.inf
        if item == items:
            least, best, item = spent[item], chosen.copy(), item - 1
            continue
        choice = chosen[item] = _try_next(sack, tolled, chosen, item)
        if choice < 0:
            item -= 1
            continue
        spent[item + 1] = spent[item] + sack.cost[choice]
        for slot in range(slots):
            room[item + 1, slot] = room[item, slot]
        for slot in sack.places[choice]:
            room[item + 1, slot] -= sack.weight[item]
        fits, credit = True, 0.0
        for slot in range(slots):
            fits &= room[item + 1, slot] >= 0
            credit += toll[slot] * room[item + 1, slot] if toll[slot] > 0 else 0.0
        direct = int(choice == sack.starts[item])
        to_come = max(still_plain[item + 1, direct], still_tolled[item + 1, direct] - credit)
        if fits and spent[item + 1] + to_come < least:
            item += 1
            chosen[item] = -1
    return least, best[:items]


@kernel
def _cheapest(sack: Knapsack, toll: np.ndarray, tolled: np.ndarray) -> float:
    """Fill `tolled`, and return the cost of every pair's cheapest choices by it."""
    for item in range(len(sack.weight)):
        for choice in range(sack.starts[item], sack.starts[item + 1]):
            charge = 0.0
            for place in range(6):
                charge += toll[sack.places[choice, place]]
            tolled[choice] = sack.cost[choice] + sack.weight[item] * charge
    return _still_to_pay(sack, tolled)[0, 0]


@kernel
def _still_to_pay(sack: Knapsack, cost: np.ndarray) -> np.ndarray:
    """The least that the items from each on can cost, by whether the one before went direct."""
    still = np.zeros((len(sack.weight) + 1, 2))
    for item in range(len(sack.weight) - 1, -1, -1):
        still[item, 0] = _through_hubs(sack, cost, item) + still[item + 1, 0]
        still[item, 1] = cost[sack.starts[item]] + still[item + 1, 1]
        if item % 2 == 0:
            still[item, 0] = still[item, 1] = min(still[item, 0], still[item, 1])
    return still


@kernel(inline=True)
def _through_hubs(sack: Knapsack, cost: np.ndarray, item: int) -> float:
    least = np.inf
    for choice in range(sack.starts[item] + 1, sack.starts[item + 1]):
        least = min(least, cost[choice])
    return least


@kernel(inline=True)
def _direct_rank(sack: Knapsack, cost: np.ndarray, item: int) -> float:
    """What the direct link costs this item, counting what it adds to the partner's cost."""
    partner = item ^ 1
    return cost[sack.starts[item]] + cost[sack.starts[partner]] - _through_hubs(sack, cost, partner)


@kernel(inline=True)
def _try_next(sack: Knapsack, cost: np.ndarray, chosen: np.ndarray, item: int) -> int:
    """The item's next choice after the one it holds, or -1."""
    link, last = sack.starts[item], chosen[item]
    if item % 2 == 0:
        return _next_choice(sack, cost, item, last, _direct_rank(sack, cost, item))
    if chosen[item - 1] == sack.starts[item - 1]:
        return link if last < 0 else -1
    return _next_choice(sack, cost, item, last, np.inf)


@kernel(inline=True)
def _next_choice(sack: Knapsack, cost: np.ndarray, item: int, last: int, link_rank: float) -> int:
    """In the order of cost and then of index, with the direct link at its given rank."""
    link = sack.starts[item]
    passed = -np.inf if last < 0 else link_rank if last == link else cost[last]
    following, least = -1, np.inf
    for choice in range(link, sack.starts[item + 1]):
        rank = link_rank if choice == link else cost[choice]
        if rank < least and (rank > passed or (rank == passed and choice > last)):
            following, least = choice, rank
    return following
