"""Dual ascent on a branch's tables, by passing messages along the pairs of free nodes.

At all times message[i,j,a] + message[j,i,b] ≤ pair[i,j,a,b]. So the sum over nodes of the least
single[i,a] + Σ_j message[i,j,a] is a bound, however far the ascent has got.
"""

import numpy as np

from hubtasks.engines.multimodal.relaxation import Tables
from hubtasks.engines.multimodal.step import inline_step, step

_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 20
_WORTH_ANOTHER_SWEEP = 0.1
"""The share of the gap that is left which a sweep must gain."""


@step
def ascend(tables: Tables, free: int, bound: float, cutoff: float, choices: np.ndarray) -> float:
    """Raise `bound` by the free nodes' costs, and close each slot that would reach `cutoff`."""
    for i in tables.free[:free]:
        least = np.inf
        for s in range(tables.width[i]):
            least = min(least, tables.single[i, tables.slots[i, s]])
        tables.floor[i] = least
        bound += least
    for sweep in range(_MOST_SWEEPS):
        before, forward = bound, sweep % 2 == 0
        for turn in range(free):
            if bound >= cutoff:
                return bound
            place = turn if forward else free - 1 - turn
            i = tables.free[place]
            least = _gather(tables, free, i)
            bound += least - tables.floor[i]
            tables.floor[i] = least
            if bound < cutoff:
                _close_slots(tables, i, cutoff - bound, choices)
                _scatter(tables, free, place, forward)
        if sweep + 1 >= _FEWEST_SWEEPS and bound - before < _WORTH_ANOTHER_SWEEP * (cutoff - bound):
            break
    return bound


@inline_step
def _gather(tables: Tables, free: int, i: int) -> float:
    """Move to node i all that its pairs can spare, and return its least cost."""
    slots, message, least = tables.slots, tables.message, np.inf
    for s in range(tables.width[i]):
        a = slots[i, s]
        belief = tables.single[i, a]
        for place in range(free):
            j, spare = tables.free[place], np.inf
            if j != i:
                for t in range(tables.width[j]):
                    spare = min(
                        spare, tables.pair[i, j, a, slots[j, t]] - message[j, i, slots[j, t]]
                    )
                message[i, j, a] = spare
                belief += spare
        tables.belief[a] = belief
        if belief < least:
            least, tables.favourite[i] = belief, a
    return least


@inline_step
def _close_slots(tables: Tables, i: int, gap: float, choices: np.ndarray) -> None:
    kept = 0
    for s in range(tables.width[i]):
        a = tables.slots[i, s]
        if tables.belief[a] - tables.floor[i] < gap:
            tables.slots[i, kept] = a
            kept += 1
        else:
            choices[i] &= ~(1 << a)
    tables.width[i] = kept


@inline_step
def _scatter(tables: Tables, free: int, place: int, forward: bool) -> None:
    """Hand what a node's slots cost beyond its best to the pairs that the sweep meets next."""
    i, earlier, later = tables.free[place], 0.0, 0.0
    for other in range(free):
        earlier += (other < place) * tables.affinity[i, tables.free[other]]
        later += (other > place) * tables.affinity[i, tables.free[other]]
    for other in range(place + 1 if forward else 0, free if forward else place):
        j = tables.free[other]
        share = tables.affinity[i, j] / max(earlier, later)
        for s in range(tables.width[i]):
            a = tables.slots[i, s]
            tables.message[i, j, a] -= share * (tables.belief[a] - tables.floor[i])
