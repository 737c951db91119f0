"""Potentials on a working set of assignments: the state that the bound is worked out from."""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel


class Rows(NamedTuple):
    """Assignments of `node[r]` to `hub[r]`. Node i's rows run from `start[i]` to `start[i + 1]`."""

    node: np.ndarray
    hub: np.ndarray
    start: np.ndarray


class Potentials(NamedTuple):
    """`value[layer, j, r]` is the part of the leg to j's hub that row r's node agrees to pay."""

    rows: Rows
    value: np.ndarray


def rows_of(chosen: np.ndarray) -> Rows:
    node, hub = (np.ascontiguousarray(index) for index in np.nonzero(chosen))
    return Rows(node, hub, np.searchsorted(node, np.arange(len(chosen) + 1)))


def first_potentials(layers: int, n: int) -> Potentials:
    """Each node on itself: they price a hub by how far it lies along the way from i to j."""
    return Potentials(rows_of(np.eye(n, dtype=bool)), np.zeros((layers, n, n)))


def carried_over(old: Potentials, rows: Rows, length: np.ndarray) -> Potentials:
    """The same potentials on other rows. A new row starts too low to disturb its partners."""
    n = length.shape[1]
    old_row = np.full((n, n), -1)
    old_row[old.rows.node, old.rows.hub] = np.arange(len(old.rows.node))
    value = np.empty((len(length), n, len(rows.node)))
    _carry(old, rows, old_row[rows.node, rows.hub], length, value)
    return Potentials(rows, value)


@kernel
def _carry(
    old: Potentials, rows: Rows, old_row: np.ndarray, length: np.ndarray, value: np.ndarray
) -> None:
    for layer in range(len(value)):
        for partner in range(value.shape[1]):
            known = old.value[layer, partner]
            for row in range(len(old_row)):
                if old_row[row] >= 0:
                    value[layer, partner, row] = known[old_row[row]]
                    continue
                node, highest = rows.node[row], -np.inf
                away = length[len(value) - 1 - layer, rows.hub[row]]
                for source in range(old.rows.start[node], old.rows.start[node + 1]):
                    highest = max(highest, known[source] - away[old.rows.hub[source]])
                value[layer, partner, row] = highest
