"""The p-median with an entropy term: fractional assignments that vary smoothly with the costs.

Block ascent on its dual: a price for each node, a toll for each row that would pass its hub's
share, and a rent that keeps p hubs open. The proof does not rest on it.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.median.bound.potentials import Rows

_NEGLIGIBLE_LOG = -20.0


class Columns(NamedTuple):
    """The rows by hub: its `own` row, and the others in `rows[start[c] : start[c + 1]]`."""

    own: np.ndarray
    rows: np.ndarray
    start: np.ndarray


def columns_of(rows: Rows) -> Columns:
    own, others = np.flatnonzero(rows.node == rows.hub), np.flatnonzero(rows.node != rows.hub)
    others = others[np.argsort(rows.hub[others], kind="stable")]
    start = np.append(np.searchsorted(rows.hub[others], rows.hub[own]), len(others))
    return Columns(own, others, start)


@kernel(fast=True)
def soft_assignment(
    cost: np.ndarray,
    temperature: np.ndarray,
    rows: Rows,
    columns: Columns,
    p: int,
    toll: np.ndarray,
    rent: float,
    sweeps: int,
) -> tuple[np.ndarray, float]:
    """The log of each row's share, and the new rent. `temperature` is by row; `toll` is updated."""
    wish, log_share = np.empty(len(cost)), np.empty(len(cost))
    _normalise(cost, temperature, rows, toll, wish, log_share)
    for _ in range(sweeps):
        opened, slope = 0.0, 0.0
        for column in range(len(columns.own)):
            log_open, stiffness = _opening(column, columns, temperature, wish, log_share, rent)
            opened += np.exp(min(log_open, 5.0))
            slope += np.exp(min(log_open, 5.0)) / stiffness
        if slope > 0:
            rent += max(-1.0, min(1.0, np.log(opened / p))) * opened / slope
        for column in range(len(columns.own)):
            log_open, _ = _opening(column, columns, temperature, wish, log_share, rent)
            toll[columns.own[column]] = rent
            for row in columns.rows[columns.start[column] : columns.start[column + 1]]:
                toll[row] = temperature[row] * max(0.0, wish[row] - log_open)
                toll[columns.own[column]] -= toll[row]
        _normalise(cost, temperature, rows, toll, wish, log_share)
    return log_share, rent


@kernel(fast=True)
def _normalise(
    cost: np.ndarray,
    temperature: np.ndarray,
    rows: Rows,
    toll: np.ndarray,
    wish: np.ndarray,
    log_share: np.ndarray,
) -> None:
    """Make each node's shares add up to 1. `wish` is a row's log share without its toll."""
    for node in range(len(rows.start) - 1):
        first, last = rows.start[node], rows.start[node + 1]
        coldness, cheapest, total = 1 / temperature[first], np.inf, 0.0
        for row in range(first, last):
            cheapest = min(cheapest, cost[row] + toll[row])
        for row in range(first, last):
            log_share[row] = (cheapest - cost[row] - toll[row]) * coldness
            if log_share[row] > _NEGLIGIBLE_LOG:
                total += np.exp(log_share[row])
        log_total = np.log(total)
        for row in range(first, last):
            log_share[row] -= log_total
            wish[row] = log_share[row] + toll[row] * coldness


@kernel(fast=True)
def _opening(
    column: int,
    columns: Columns,
    temperature: np.ndarray,
    wish: np.ndarray,
    log_share: np.ndarray,
    rent: float,
) -> tuple[float, float]:
    """The log share of a hub at which its tolls and rent balance, by Newton's method."""
    own = columns.own[column]
    log_open, stiffness = log_share[own], 0.0
    for _ in range(30):
        stiffness, pull = temperature[own], temperature[own] * wish[own] - rent
        for row in columns.rows[columns.start[column] : columns.start[column + 1]]:
            if wish[row] > log_open:
                stiffness += temperature[row]
                pull += temperature[row] * wish[row]
        previous, log_open = log_open, pull / stiffness
        if abs(log_open - previous) < 1e-6:
            break
    return log_open, stiffness
