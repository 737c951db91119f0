"""From any potentials to linear costs that no design can undercut. The proof rests on this step.

For each pair (i, j), j's potentials give a price `near[k]` for each hub k of i. The price `far[l]`
for each hub l of j is then made as high as near[k] + far[l] ≤ length[k, l] allows. Nothing is
asked of the potentials: bad ones give a weak bound, not a wrong one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.single_allocation.costs import Costs

_WORK_BETWEEN_LOOKS = 2e8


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
    """The true entries of a node × hub mask."""
    node, hub = np.divmod(np.flatnonzero(chosen), len(chosen))
    return Rows(node, hub, np.searchsorted(node, np.arange(len(chosen) + 1)))


def first_potentials(layers: int, n: int) -> Potentials:
    """Each node on itself: they price a hub by how far it lies along the way from i to j."""
    return Potentials(rows_of(np.eye(n, dtype=bool)), np.zeros((layers, n, n)))


def spans(count: int, work_each: float, clock: Clock) -> Iterator[tuple[int, int]]:
    """Ranges that cover `count` items, each short enough to wait for, until the clock runs out."""
    step = max(1, int(_WORK_BETWEEN_LOOKS / work_each))
    for first in range(0, count, step):
        if clock.expired:
            return
        yield first, min(first + step, count)


def carried_over(
    old: Potentials, rows: Rows, length: np.ndarray, clock: Clock
) -> Potentials | None:
    """The same potentials on other rows; None if the clock runs out.

    A new row starts too low to disturb its partners.
    """
    n = length.shape[1]
    old_row = np.full((n, n), -1, dtype=np.int32)
    old_row[old.rows.node, old.rows.hub] = np.arange(len(old.rows.node))
    sources, value = old_row[rows.node, rows.hub], np.empty((len(length), n, len(rows.node)))
    for partners in spans(n, len(sources) * (30 + len(old.rows.node) / n), clock):
        _carry(old, rows, sources, length, partners, value)
    return None if clock.expired else Potentials(rows, value)


@kernel
def _carry(
    old: Potentials,
    rows: Rows,
    old_row: np.ndarray,
    length: np.ndarray,
    partners: tuple[int, int],
    value: np.ndarray,
) -> None:
    for layer in range(len(value)):
        for partner in range(partners[0], partners[1]):
            known = old.value[layer, partner]
            for row in range(len(old_row)):
                if old_row[row] >= 0:
                    value[layer, partner, row] = known[old_row[row]]
                    continue
                node, highest = rows.node[row], -np.inf
                away = length[len(value) - 1 - layer, rows.hub[row]]
                for source in range(old.rows.start[node], old.rows.start[node + 1]):
                    offer = known[source] - away[old.rows.hub[source]]
                    highest = offer if offer > highest else highest
                value[layer, partner, row] = highest


def linear_costs(
    costs: Costs,
    potentials: Potentials,
    allowed: np.ndarray,
    guiding: np.ndarray,
    metric: bool,
    clock: Clock,
) -> np.ndarray | None:
    """A cost for each assignment, infinite where not allowed; None if the clock runs out.

    `near` is worked out on the finite lengths `guiding`, so no price is below minus their longest.
    If they are `metric` and nowhere above the true lengths, far = -near will do, which saves a
    factor of n.
    """
    n, hubs = len(allowed), np.flatnonzero(allowed.diagonal())
    inward = guiding.take(hubs, axis=2)
    outward = inward if metric else costs.length.take(hubs, axis=2)
    among_hubs = allowed.take(hubs, axis=1)
    transfer, prices = np.zeros((n, len(hubs))), np.empty((2, len(hubs)))
    offers = np.empty(n + 1, np.uint64), np.empty(n + 1)
    rows = len(potentials.rows.node) + (0 if metric else int(among_hubs.sum()))
    for partners in spans(n, rows * len(hubs), clock):
        lengths = inward, outward, metric
        _add_pairs(
            costs.weight, potentials, lengths, hubs, among_hubs, partners, prices, offers, transfer
        )
    if clock.expired:
        return None
    linear = np.full((n, n), np.inf)
    linear[:, hubs] = np.where(among_hubs, costs.access[:, hubs] + transfer, np.inf)
    return linear


def shortest_lengths(length: np.ndarray, clock: Clock) -> np.ndarray | None:
    """Floyd and Warshall's closure of each layer; None if the clock runs out."""
    shortest = length[0].copy()
    for via in range(len(shortest)):
        if clock.expired:
            return None
        _shorten_via(shortest, via, shortest[via].copy())
    return np.array([shortest, shortest.T][: len(length)])


@kernel
def _shorten_via(shortest: np.ndarray, via: int, onward: np.ndarray) -> None:
    for origin in range(len(shortest)):
        first_leg = shortest[origin, via]
        for end in range(len(shortest)):
            shortest[origin, end] = _lesser(shortest[origin, end], first_leg + onward[end])


@kernel
def _add_pairs(
    weight: np.ndarray,
    potentials: Potentials,
    lengths: tuple[np.ndarray, np.ndarray, bool],
    hubs: np.ndarray,
    allowed: np.ndarray,
    partners: tuple[int, int],
    prices: np.ndarray,
    offers: tuple[np.ndarray, np.ndarray],
    transfer: np.ndarray,
) -> None:
    near, far, (ends, paid), metric = prices[0], prices[1], offers, lengths[2]
    for layer in range(len(weight)):
        mirror = len(weight) - 1 - layer
        inward, outward, values = lengths[0][mirror], lengths[1][layer], potentials.value[mirror]
        for j in range(partners[0], partners[1]):
            for i in range(len(transfer)):
                half = weight[layer, i, j] / 2
                if half == 0:
                    continue
                count: Any = _list_offers(values, potentials.rows, i, j, ends, paid)
                _least_remainder(inward, ends, paid, count, near)
                if metric:
                    for hub in range(len(hubs)):
                        far[hub] = -near[hub]
                else:
                    count = np.int64(0)  # a literal 0 would compile the callee twice
                    for hub in range(len(hubs)):
                        ends[count], paid[count] = hubs[hub], near[hub]
                        count += allowed[i, hub]
                    _least_remainder(outward, ends, paid, count, far)
                for hub in range(len(hubs)):
                    transfer[i, hub] += half * near[hub]
                for hub in range(len(hubs)):
                    transfer[j, hub] += half * far[hub]


@kernel(inline=True)
def _list_offers(
    values: np.ndarray, rows: Rows, i: int, j: int, ends: np.ndarray, paid: np.ndarray
) -> int:
    """What j offers i at each of its hubs, shifted so that the highest offer is exactly 0.

    Prices then lie between 0 and the longest length, even from NaN or infinite potentials.
    """
    first, last = np.uint64(rows.start[j]), np.uint64(rows.start[j + 1])
    best: Any = first
    for row in range(first, last):
        best = row if values[i, row] > values[i, best] else best
    ends[0], paid[0] = rows.hub[best], 0.0
    count = 1
    for row in range(first, last):
        ends[count], paid[count] = rows.hub[row], values[i, row] - values[i, best]
        count += (row != best) & (paid[count] <= 0)
    return count


@kernel(inline=True)
def _least_remainder(
    length: np.ndarray, ends: np.ndarray, paid: np.ndarray, count: int, price: np.ndarray
) -> None:
    """price[k] = the least length[end, k] - paid over the ends. Four at a time, for speed."""
    for hub in range(len(price)):
        price[hub] = np.inf
    for a in range(0, count, 4):
        b, c, d = a + (a + 1 < count), a + 2 * (a + 2 < count), a + 3 * (a + 3 < count)
        end_a, end_b, end_c, end_d = ends[a], ends[b], ends[c], ends[d]
        paid_a, paid_b, paid_c, paid_d = paid[a], paid[b], paid[c], paid[d]
        for hub in range(len(price)):
            least = _lesser(price[hub], length[end_a, hub] - paid_a)
            least = _lesser(least, length[end_b, hub] - paid_b)
            least = _lesser(least, length[end_c, hub] - paid_c)
            price[hub] = _lesser(least, length[end_d, hub] - paid_d)


@kernel(inline=True)
def _lesser(first: float, second: float) -> float:
    """One instruction, where `min` spends three on NaN."""
    return first if first < second else second
