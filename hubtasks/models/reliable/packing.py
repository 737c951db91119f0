"""A beam search on the knapsack: an item at a time, it extends the packings of lowest bound."""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.reliable.tolls import Knapsack, still_to_pay


@kernel
def pack(sack: Knapsack, tolls: np.ndarray, width: int) -> tuple[float, np.ndarray]:
    """The cost and the choices of the best packing found. It always finds one.

    A packing's bound is the highest that any row of `tolls` gives it.
    """
    items, slots = len(sack.weight), len(sack.room)
    still = [still_to_pay(sack, toll)[0] for toll in tolls]
    parent, taken = np.empty((items, width), np.int64), np.empty((items, width), np.int64)
    spent, room = np.zeros((2, width)), np.empty((2, width, slots))
    bounds, heap, left = np.empty(width), np.empty(width, np.int64), np.empty(slots)
    for state in range(1, width):
        spent[0, state] = np.inf  # an empty state
    for slot in range(slots):
        room[0, 0, slot] = sack.room[slot]
    for item in range(items):
        now, then, link = item % 2, 1 - item % 2, sack.starts[item]
        for state in range(width):
            bounds[state], spent[then, state], heap[state] = np.inf, np.inf, state
        for state in range(width):
            if spent[now, state] == np.inf:
                continue
            partner_direct = now == 1 and taken[item - 1, state] == sack.starts[item - 1]
            for choice in range(link, sack.starts[item + 1]):
                direct = int(choice == link)
                if now == 1 and direct != partner_direct:
                    continue
                for slot in range(slots):
                    left[slot] = room[now, state, slot]
                if not _fits(sack, item, choice, left):
                    continue
                cost = bound = spent[now, state] + sack.cost[choice]
                target = heap[0]
                for row in range(len(tolls)):
                    to_come = still[row][item + 1, direct] - _credit(tolls, row, left)
                    bound = max(bound, cost + to_come)
                    if bound >= bounds[target]:
                        break
                if bound < bounds[target]:
                    bounds[target], spent[then, target] = bound, cost
                    parent[item, target], taken[item, target] = state, choice
                    for slot in range(slots):
                        room[then, target, slot] = left[slot]
                    _sift_down(heap, bounds)

    best, chosen = 0, np.empty(items, np.int64)
    for state in range(width):
        best = state if spent[0, state] < spent[0, best] else best
    least = spent[0, best]
    for item in range(items - 1, -1, -1):
        chosen[item], best = taken[item, best], parent[item, best]
    return least, chosen


@kernel(inline=True)
def _fits(sack: Knapsack, item: int, choice: int, room: np.ndarray) -> bool:
    """Take the choice's places out of `room`. The flow back must still fit on its primaries."""
    weight, places = sack.weight, sack.places
    for place in range(6):
        room[places[choice, place]] -= weight[item]
    back, fits = weight[item | 1] * (item % 2 == 0), True
    for slot in range(len(room) - 1):
        spare = room[slot] - back * (places[choice, 0] == slot) - back * (places[choice, 3] == slot)
        fits &= spare >= 0
    return fits


@kernel(inline=True)
def _credit(tolls: np.ndarray, row: int, room: np.ndarray) -> float:
    """The tolls on the room that is left."""
    credit = 0.0
    for slot in range(len(room) - 1):
        credit += tolls[row, slot] * room[slot] if tolls[row, slot] > 0 else 0.0
    return credit


@kernel(inline=True)
def _sift_down(heap: np.ndarray, bounds: np.ndarray) -> None:
    """Restore a heap of states, highest bound first, after its top has changed."""
    top = 0
    for _ in range(len(heap)):
        highest = top
        for child in range(2 * top + 1, min(2 * top + 3, len(heap))):
            highest = child if bounds[heap[child]] > bounds[heap[highest]] else highest
        if highest == top:
            break
        heap[top], heap[highest] = heap[highest], heap[top]
        top = highest
