"""From any potentials to linear costs that no design can undercut. The proof rests on this step.

For each pair (i, j), j's potentials give a price `near[k]` for each hub k of i. The price `far[l]`
for each hub l of j is then made as high as near[k] + far[l] ≤ length[k, l] allows. Nothing is
asked of the potentials: bad ones give a weak bound, not a wrong one.
"""

from typing import Any

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.models.median.bound.potentials import Potentials, Rows
from hubtasks.models.median.costs import Costs

_WORK_BETWEEN_LOOKS = 2e8


def linear_costs(
    costs: Costs,
    potentials: Potentials,
    allowed: np.ndarray,
    clock: Clock,
    shortest: np.ndarray | None = None,
) -> np.ndarray | None:
    """A cost for each assignment, infinite where not allowed; None if the clock runs out.

    `shortest` holds shortest-path lengths. They obey the triangle inequality, so that
    far = -near will do, which saves a factor of n.
    """
    n, hubs = len(allowed), np.flatnonzero(allowed.diagonal())
    length = costs.length if shortest is None else shortest
    to_hubs = np.ascontiguousarray(length[:, :, hubs])
    among_hubs = np.ascontiguousarray(allowed[:, hubs])
    transfer = np.zeros((n, len(hubs)))
    rows = len(potentials.rows.node) + (allowed.sum() if shortest is None else 0)
    step = max(1, int(_WORK_BETWEEN_LOOKS / (rows * len(hubs))))
    for first in range(0, n, step):
        if clock.expired:
            return None
        partners = (first, min(first + step, n))
        metric = shortest is not None
        _add_pairs(costs.weight, potentials, to_hubs, hubs, among_hubs, metric, partners, transfer)
    linear = np.full((n, n), np.inf)
    linear[:, hubs] = np.where(among_hubs, costs.access[:, hubs] + transfer, np.inf)
    return linear


def shortest_lengths(length: np.ndarray, clock: Clock) -> np.ndarray | None:
    """Floyd and Warshall's closure of each layer; None if the clock runs out."""
    shortest = length[0].copy()
    for via in range(len(shortest)):
        if clock.expired:
            return None
        _shorten_via(shortest, via)
    return np.array([shortest, shortest.T][: len(length)])


@kernel
def _shorten_via(shortest: np.ndarray, via: int) -> None:
    onward = shortest[via].copy()
    for origin in range(len(shortest)):
        first_leg = shortest[origin, via]
        for end in range(len(shortest)):
            shortest[origin, end] = min(shortest[origin, end], first_leg + onward[end])


@kernel
def _add_pairs(
    weight: np.ndarray,
    potentials: Potentials,
    to_hubs: np.ndarray,
    hubs: np.ndarray,
    allowed: np.ndarray,
    metric: bool,
    partners: tuple[int, int],
    transfer: np.ndarray,
) -> None:
    near, far = np.empty(len(hubs)), np.empty(len(hubs))
    ends, paid = np.empty(len(transfer) + 1, np.uint64), np.empty(len(transfer) + 1)
    for layer in range(len(weight)):
        mirror = len(weight) - 1 - layer
        outward, inward, values = to_hubs[layer], to_hubs[mirror], potentials.value[mirror]
        for j in range(partners[0], partners[1]):
            for i in range(len(transfer)):
                half = weight[layer, i, j] / 2
                if half == 0:
                    continue
                count = _list_offers(values, potentials.rows, i, j, ends, paid)
                _least_remainder(inward, ends, paid, count, near)
                if metric:
                    for hub in range(len(hubs)):
                        far[hub] = -near[hub]
                else:
                    count = 0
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
    last = count - 1
    for a in range(0, count, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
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
