"""Routing within capacities as a multiple-choice knapsack, and Lagrangian tolls for its hubs."""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel

TOLL_STEPS = 50
VARIED_BY = (0, 0.5, 2, 4)
MOST_VARIED_ALONE = 5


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
    """By subgradient steps."""
    slots = len(sack.room)
    toll, best_toll, best_bound, pace = np.zeros(slots), np.zeros(slots), -np.inf, 1.0
    for _ in range(TOLL_STEPS):
        still, overload = still_to_pay(sack, toll)
        bound, norm = still[0, 0], 0.0
        for slot in range(slots):
            overload[slot] -= sack.room[slot]
            if toll[slot] == 0 and overload[slot] < 0:
                overload[slot] = 0.0
            bound -= toll[slot] * sack.room[slot] if toll[slot] > 0 else 0.0
            norm += overload[slot] ** 2
        if bound > best_bound:
            best_toll, best_bound = toll.copy(), bound
        else:
            pace *= 0.7
        if norm == 0 or bound >= known_cost:
            break
        for slot in range(slots):
            toll[slot] = max(0.0, toll[slot] + pace * (known_cost - bound) * overload[slot] / norm)
    return best_toll


def variations_of(toll: np.ndarray) -> np.ndarray:
    """The tolls, and rows with all of them or one of the highest scaled.

    Any tolls give a bound, but once a few heavy flows are packed, the first no longer fit the room.
    """
    highest = np.argsort(-toll)[: min(MOST_VARIED_ALONE, np.count_nonzero(toll))]
    varied = [toll > 0] * (len(highest) > 1) + [np.arange(len(toll)) == slot for slot in highest]
    return np.array(
        [toll] + [np.where(some, by * toll, toll) for some in varied for by in VARIED_BY]
    )


@kernel
def still_to_pay(sack: Knapsack, toll: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least that the items from each on can cost with tolls, by whether the one before went
    direct; and the load on each slot of those cheapest choices.
    """
    weight, starts, cost, places, _ = sack
    still, load = np.zeros((len(weight) + 1, 2)), np.zeros(len(toll))
    cheapest = np.empty(len(weight), np.int64)
    for item in range(len(weight) - 1, -1, -1):
        least = np.inf
        for choice in range(starts[item] + 1, starts[item + 1]):
            tolled = cost[choice]
            for place in range(6):
                tolled += weight[item] * toll[places[choice, place]]
            if tolled < least:
                least, cheapest[item] = tolled, choice
        still[item, 0] = least + still[item + 1, 0]
        still[item, 1] = cost[starts[item]] + still[item + 1, 1]
        if item % 2 == 0:
            for flow in range(item, item + 2 * (still[item, 0] < still[item, 1])):
                for place in range(6):
                    load[places[cheapest[flow], place]] += weight[flow]
            still[item, 0] = still[item, 1] = min(still[item, 0], still[item, 1])
    return still, load
