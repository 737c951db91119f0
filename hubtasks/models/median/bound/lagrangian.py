"""A lower bound on the p-median with linear costs. The proof rests on this step too.

Give each node any price. A hub's worth is what its nodes save on their prices, and no design costs
less than the sum of the prices minus the worth of the p best hubs.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel

_DEFLECTION = 0.7
_PATIENCE = 10


class Relaxation(NamedTuple):
    bound: float
    prices: np.ndarray
    worth: np.ndarray
    """By node; minus infinity where it cannot be a hub."""
    bound_if: np.ndarray
    """bound_if[i, k] holds for the designs that assign i to k."""


def relax(
    linear: np.ndarray,
    p: int,
    starts: list[np.ndarray],
    target: float,
    mass: np.ndarray,
    steps: int,
) -> Relaxation:
    """Climb from the best of `starts` towards `target`. `mass` scales each node's steps."""
    hubs = np.flatnonzero(np.isfinite(linear.diagonal()))
    by_hub = np.ascontiguousarray(linear[:, hubs].T)
    starts = [linear.min(axis=1), *(start for start in starts if np.isfinite(start).all())]
    worth = np.empty(len(hubs))
    prices = max(starts, key=lambda start: _bound(by_hub, hubs, p, start, worth)[0])
    prices = _climb(by_hub, hubs, p, prices.copy(), target, mass, steps)
    bound, opened = _bound(by_hub, hubs, p, prices, worth)

    worth_by_node = np.full(len(linear), -np.inf)
    worth_by_node[hubs] = worth
    overpaid = np.maximum(linear - prices[:, None], 0)
    np.fill_diagonal(overpaid, 0)
    to_open = np.maximum(worth[opened[-1]] - worth_by_node, 0)
    bound_if = bound + overpaid + to_open
    if len(hubs) > p:
        # A node that is not its own hub leaves its place among the p best to the runner-up.
        runner_up = np.delete(worth, opened).max()
        for place in opened:
            node, own = hubs[place], bound_if[hubs[place], hubs[place]]
            replaced = worth[place] - np.where(worth_by_node > runner_up, runner_up, worth_by_node)
            bound_if[node] = np.maximum(bound_if[node], bound + overpaid[node] + replaced)
            bound_if[node, node] = own
    return Relaxation(bound, prices, worth_by_node, bound_if)


@kernel(fast=True)
def _bound(
    by_hub: np.ndarray, hubs: np.ndarray, p: int, prices: np.ndarray, worth: np.ndarray
) -> tuple[float, np.ndarray]:
    """The bound at these prices, and the p best hubs, best first. Fills in `worth`."""
    for place in range(len(hubs)):
        saved = 0.0
        for node in range(len(prices)):
            saving = prices[node] - by_hub[place, node]
            saved += saving if saving > 0 else 0.0
        # A hub serves itself even at a loss.
        worth[place] = saved + min(0.0, prices[hubs[place]] - by_hub[place, hubs[place]])
    opened = _largest(worth, p)
    bound = 0.0
    for price in prices:
        bound += price
    for place in opened:
        bound -= worth[place]
    return bound, opened


@kernel
def _largest(values: np.ndarray, count: int) -> np.ndarray:
    ranked = np.empty(count, np.int64)
    for index in range(len(values)):
        rank = min(index, count)
        while rank > 0 and values[index] > values[ranked[rank - 1]]:
            if rank < count:
                ranked[rank] = ranked[rank - 1]
            rank -= 1
        if rank < count:
            ranked[rank] = index
    return ranked


@kernel
def _climb(
    by_hub: np.ndarray,
    hubs: np.ndarray,
    p: int,
    prices: np.ndarray,
    target: float,
    mass: np.ndarray,
    steps: int,
) -> np.ndarray:
    """Deflected subgradient steps. Returns the best prices seen."""
    best, best_prices = -np.inf, prices.copy()
    worth, direction = np.empty(len(hubs)), np.zeros(len(prices))
    stride, idle = 0.3, 0
    for _ in range(steps):
        bound, opened = _bound(by_hub, hubs, p, prices, worth)
        idle += 1
        if bound > best:
            best, best_prices, idle = bound, prices.copy(), 0
        elif idle == _PATIENCE:
            stride, idle = 0.6 * stride, 0
        if best >= target:
            break
        norm, lightest = 0.0, np.inf
        for node in range(len(prices)):
            unserved = 1.0
            for place in opened:
                unserved -= hubs[place] == node or by_hub[place, node] < prices[node]
            direction[node] = _DEFLECTION * direction[node] + (1 - _DEFLECTION) * unserved
            norm += mass[node] * direction[node] ** 2
            if unserved != 0:
                lightest = min(lightest, mass[node])
        if lightest == np.inf:
            break
        step = stride * (target - bound) / max(norm, 0.3 * lightest)
        for node in range(len(prices)):
            prices[node] += step * mass[node] * direction[node]
    return best_prices
