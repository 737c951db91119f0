"""What a limit on every route rules out before any search."""

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.radius.problem import ROUNDING
from hubtasks.engines.radius.times import Times


def possible_assignments(times: Times, limit: float, clock: Clock) -> np.ndarray:
    """allowed[i, k] is false only where no design within the limit gives node i the hub k."""
    allowed = np.zeros(times.trunk.shape, dtype=bool)
    allowed[:, times.nearest_sites[0]] = True
    if times.round_trip:
        allowed &= times.collection + times.delivery <= limit
    directions = [(times.collection, times.trunk, times.delivery)]
    if not np.array_equal(times.collection, times.delivery):
        directions.append((times.delivery, times.trunk.T.copy(), times.collection))
    safe_limit = limit * (1 + ROUNDING)
    while not clock.expired and allowed.any(axis=1).all():
        if not sum(_drop_stranded(*legs, safe_limit, allowed) for legs in directions):
            break
    return allowed


def separated_nodes(allowed: np.ndarray) -> list[int]:
    """Nodes of which no two can share a hub, so that each needs one of its own."""
    taken, nodes = np.zeros(len(allowed), dtype=bool), []
    for node in np.argsort(allowed.sum(axis=1), kind="stable").tolist():
        if not (taken & allowed[node]).any():
            taken |= allowed[node]
            nodes.append(node)
    return nodes


@kernel
def _drop_stranded(
    first: np.ndarray, trunk: np.ndarray, last: np.ndarray, limit: float, allowed: np.ndarray
) -> int:
    """Drop each assignment from which another node is out of reach through all its hubs."""
    dropped, last_hub = 0, np.zeros(len(allowed), np.int64)
    for hub in range(len(allowed)):
        if not allowed[hub, hub]:
            continue
        farthest, greatest, second = _two_farthest(trunk[hub], last, allowed, last_hub)
        closed = (second if farthest == hub else greatest) > limit
        for node in range(len(allowed)):
            onward = second if node == farthest else greatest
            if allowed[node, hub] and (closed or first[node, hub] + onward > limit):
                allowed[node, hub] = False
                dropped += 1
    return dropped


@kernel
def _two_farthest(
    trunk: np.ndarray, last: np.ndarray, allowed: np.ndarray, last_hub: np.ndarray
) -> tuple[int, float, float]:
    """The node that takes longest to reach from one hub, that time, and the next longest.

    `last_hub` remembers a good way to each node, which mostly shows at once that it is neither.
    """
    farthest, greatest, second = -1, 0.0, 0.0
    for node in range(len(allowed)):
        known = last_hub[node]
        quickest = trunk[known] + last[node, known] if allowed[node, known] else np.inf
        if quickest <= second:
            continue
        for hub in range(len(allowed)):
            if allowed[node, hub] and trunk[hub] + last[node, hub] < quickest:
                quickest, last_hub[node] = trunk[hub] + last[node, hub], hub
        if quickest > greatest:
            farthest, greatest, second = node, quickest, greatest
        elif quickest > second:
            second = quickest
    return farthest, greatest, second
