"""The allocation for given hubs and fortification, as a table of costs for each pair of nodes.

Message passing moves cost between the tables, and out of them into a bound. It changes no
allocation's total and leaves nothing negative, so the bound holds after any number of sweeps.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel


class Tables(NamedTuple):
    """cost = a bound + Σ_i own[i, slot of i] + Σ over pairs joint[pair, slot of i, slot of j]."""

    pair_of: np.ndarray
    joint: np.ndarray
    """joint[pair, k·p + m], where k is the slot of the pair's lower node."""
    own: np.ndarray
    allowed: np.ndarray

    def copy(self) -> "Tables":
        return Tables(self.pair_of, self.joint.copy(), self.own.copy(), self.allowed.copy())


@kernel
def pass_messages(tables: Tables, slack: float) -> float:
    """Sweep forwards and backwards, and return what the bound gains.

    Each slot that would lift the bound by `slack` or more is no longer allowed.
    """
    n, gained = len(tables.own), 0.0
    for step in range(2 * n):
        node, forwards = (step, True) if step < n else (2 * n - 1 - step, False)
        gained += _gather(tables, node)
        if gained >= slack:
            break
        for slot in range(tables.own.shape[1]):
            if gained + tables.own[node, slot] >= slack:
                tables.allowed[node, slot] = False
        _distribute(tables, node, forwards)
    return gained


@kernel
def _gather(tables: Tables, node: int) -> float:
    """Move to the node all that its pairs must cost, and take out what every slot has in common."""
    pair_of, joint, own, allowed = tables
    p, common = own.shape[1], np.inf
    for k in range(p):
        if not allowed[node, k]:
            continue
        for other in range(len(own)):
            pair = pair_of[node, other]
            if pair < 0:
                continue
            first, stride = (k * p, 1) if node < other else (k, p)
            least = np.inf
            for m in range(p):
                least = min(least, joint[pair, first + m * stride] if allowed[other, m] else np.inf)
            for m in range(p):
                joint[pair, first + m * stride] -= least
            own[node, k] += least
        common = min(common, own[node, k])
    for k in range(p):
        own[node, k] -= common
    return common


@kernel
def _distribute(tables: Tables, node: int, forwards: bool) -> None:
    """Share the node's own costs among its pairs with the nodes that the sweep has yet to visit."""
    pair_of, joint, own, allowed = tables
    n, p = own.shape
    ahead, count, behind = np.empty(n, np.int64), 0, 0
    for other in range(n):
        choices = 0
        for m in range(p):
            choices += allowed[other, m]
        if pair_of[node, other] >= 0 and choices > 1:
            ahead[count] = other
            count += (other > node) == forwards
            behind += (other > node) != forwards
    shares = max(count, behind) + 1
    for k in range(p):
        share = own[node, k] / shares
        own[node, k] = share * (shares - count)
        for other in ahead[:count]:
            first, stride = (k * p, 1) if node < other else (k, p)
            for m in range(p):
                joint[pair_of[node, other], first + m * stride] += share


@kernel
def round_off(tables: Tables) -> tuple[np.ndarray, float]:
    """An allocation, each node taking its best slot after those before; and its cost over bound."""
    pair_of, joint, own, allowed = tables
    n, p = own.shape
    slot_of, excess = np.zeros(n, np.int64), 0.0
    for node in range(n):
        least = np.inf
        for slot in range(p):
            cost = own[node, slot] if allowed[node, slot] else np.inf
            for other in range(node):
                if pair_of[node, other] >= 0:
                    cost += joint[pair_of[node, other], slot_of[other] * p + slot]
            if cost < least:
                least, slot_of[node] = cost, slot
        excess += least
    return slot_of, excess


def branching_node(tables: Tables, pairs: np.ndarray) -> int | None:
    """The undecided node whose pairs' tables hold the most cost, if any is undecided."""
    both = tables.allowed[pairs[:, 0], :, None] & tables.allowed[pairs[:, 1], None, :]
    greatest = np.where(both.reshape(tables.joint.shape), tables.joint, 0).max(axis=1)
    score = np.bincount(pairs.ravel(), greatest.repeat(2), len(tables.own))
    undecided = np.flatnonzero(tables.allowed.sum(axis=1) > 1)
    return int(undecided[score[undecided].argmax()]) if len(undecided) else None
