"""Ladders of Booleans, "this hub's radius is at least so long", and the rungs that clash."""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel


class Ladders(NamedTuple):
    """One ladder a hub, end to end. Rung r is the variable `base + r`."""

    base: int
    starts: np.ndarray
    """Where each hub's rungs begin, and the last one's end."""
    lengths: np.ndarray
    """Rising within a ladder, from 0."""
    needed: np.ndarray
    """needed[i, k]: the variable that must hold for hub k to serve node i; -1 where it cannot."""


def ladders_of(legs: np.ndarray, allowed: np.ndarray, base: int) -> Ladders:
    """A rung for 0 and for each other length in a column of `legs` that is allowed."""
    nodes, hubs = np.nonzero(allowed)
    every_hub = np.arange(allowed.shape[1])
    owners = np.concatenate([hubs, every_hub])
    lengths = np.concatenate([legs[nodes, hubs], np.zeros(len(every_hub))])
    order = np.lexsort((lengths, owners))
    owners, lengths = owners[order], lengths[order]
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (np.diff(owners) != 0) | (np.diff(lengths) != 0)
    rungs = np.empty(len(order), dtype=np.int64)
    rungs[order] = np.cumsum(is_new) - 1
    needed = np.full(allowed.shape, -1)
    needed[nodes, hubs] = base + rungs[: len(nodes)]
    starts = np.append(rungs[len(nodes) :], is_new.sum())
    return Ladders(base, starts, lengths[is_new], needed)


@kernel
def clashes(
    own_lengths: np.ndarray,
    trunk: np.ndarray,
    partners: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    limit: float,
) -> tuple[np.ndarray, np.ndarray]:
    """For each rung of one ladder, the lowest rung of each partner that would break the limit.

    A clash that a lower rung has too is left out, so only the staircase's corners remain.
    Returns the partners' rungs, and where the share of each own rung ends among them.
    """
    found = np.empty(len(own_lengths) * len(partners), np.int64)
    ends, lowest = np.empty(len(own_lengths), np.int64), starts.copy()
    for hub in partners:
        lowest[hub] = starts[hub + 1]
    count = 0
    for rung in range(len(own_lengths)):
        for hub in partners:
            step = lowest[hub]
            while (
                step > starts[hub] and (own_lengths[rung] + lengths[step - 1]) + trunk[hub] > limit
            ):
                step -= 1
            if step < lowest[hub]:
                found[count] = lowest[hub] = step
                count += 1
        ends[rung] = count
    return found[:count], ends
