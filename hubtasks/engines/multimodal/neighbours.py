"""The GA's last step: a short branch and bound on the hub sets one or two swaps from its best.

Under tight limits a good allocation may have no feasible neighbour. No move then leads to it, and
the GA takes its hubs for poor ones. With the best design as cutoff, most sets need one bound only.
"""

from itertools import combinations

import numpy as np

from hubtasks.engines.multimodal.branching import MOST_BITS, Batch, empty_tree, explore
from hubtasks.engines.multimodal.instance import Instance
from hubtasks.engines.multimodal.message_passing import empty_tables
from hubtasks.engines.multimodal.state import State, empty_state, state_of, tiers_of
from hubtasks.incumbent import cutoff_of

_MOST_ENTRIES = 40_000_000
"""Of pair tables, over all branches."""
_FEWEST_BRANCHES, _MOST_BRANCHES, _BRANCHES_FOR_A_SET = 300, 8000, 200


def best_neighbour(instance: Instance, hubs: np.ndarray, cost: float) -> State | None:
    """The best design found below `cost`; None if there is none, or the network is too large."""
    n, p = len(instance.flow), instance.p
    left = min(_MOST_BRANCHES, _MOST_ENTRIES // ((n * p) ** 2 * len(instance.due)))
    if left < _FEWEST_BRANCHES or max(p, len(instance.capacity)) > MOST_BITS:
        return None
    state, best = empty_state(instance), None
    space = (instance, state, empty_tree(instance), empty_tables(instance))
    access_only = (np.arange(n), np.full(n, -1), instance.access.T.copy(), 0.0)
    for hub_set in _nearby_sets(instance, hubs, cost):
        batch, done, waiting = Batch(*access_only, hub_set[None], np.zeros(1)), 0, 0
        stop = max(0, left - _BRANCHES_FOR_A_SET)
        while not done and left > stop:
            limits = (cutoff_of(cost),) * 3
            done, waiting, used, found = explore(*space, batch, *limits, 0, waiting, left - stop)
            left -= max(1, used)
            if found < np.inf:
                best = state_of(instance, *tiers_of(state))
                cost = found
        if left <= 0:
            break
    return best


def _nearby_sets(instance: Instance, hubs: np.ndarray, cost: float) -> np.ndarray:
    """The sets up to two swaps away whose access costs alone are below `cost`, least first."""
    others = np.setdiff1d(np.flatnonzero(instance.sites), hubs).tolist()
    movable, sets = np.flatnonzero(~instance.required[hubs]).tolist(), [hubs[None]]
    for swaps in range(1, min(2, len(others)) + 1):
        entering = np.array(list(combinations(others, swaps)))
        for leaving in combinations(movable, swaps):
            sets.append(np.tile(hubs, (len(entering), 1)))
            sets[-1][:, leaving] = entering
    bounds = np.concatenate(
        [
            instance.access.T[s].min(axis=1).sum(axis=1) + instance.opening[s].sum(axis=1)
            for s in sets
        ]
    )
    return np.vstack(sets)[bounds.argsort(kind="stable")[: (bounds < cost).sum()]]
