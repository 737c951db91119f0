"""Better potentials, by message passing on a smoothed problem. The proof does not rest on it."""

import math
from typing import NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.models.median.bound.potentials import Potentials, Rows
from hubtasks.models.median.bound.quick_math import exponentiate, take_logs
from hubtasks.models.median.bound.soft_assignment import columns_of, soft_assignment
from hubtasks.models.median.costs import Costs

PASSES = 5
SWEEPS = 25
MOMENTUM = 0.85
_LARGEST_EXPONENT = 690.0
"""Closeness runs from e to this power down to its inverse, since that range sets the least blur."""
_OUT_OF_RANGE = math.exp(1 - _LARGEST_EXPONENT)
"""An offer this small may truly be far smaller, so it is dropped."""


class Guide(NamedTuple):
    """The smoothed problem's solution, on the rows of the potentials."""

    log_share: np.ndarray
    toll: np.ndarray
    rent: float


def smooth(
    costs: Costs,
    potentials: Potentials,
    start: Guide,
    mass: np.ndarray,
    blur: float,
    clock: Clock,
    passes: int = PASSES,
) -> Guide:
    """Improve the potentials in place. `blur` is the length below which hubs look alike."""
    rows, value = potentials
    log_share, toll, rent = start
    columns = columns_of(rows)
    hubs, place = np.unique(rows.hub, return_inverse=True)
    length = costs.length[:, hubs[:, None], hubs]
    blur = max(blur, length.max() / (2 * _LARGEST_EXPONENT))
    closeness = np.ascontiguousarray(np.exp(_LARGEST_EXPONENT - length / blur))
    temperature = blur * mass[rows.node]
    leading, offers, replies = value.copy(), np.empty_like(value), np.empty_like(value)
    peaks = np.empty(costs.weight.shape)
    for done in range(passes):
        _scale_to_peaks(leading, rows, blur, offers, peaks)
        exponentiate(offers.ravel())
        _blend(offers, closeness, rows, place, replies)
        take_logs(replies.ravel())
        cost = costs.access[rows.node, rows.hub]
        _add_replies(replies, peaks, costs.weight, rows, blur, cost)
        sweeps = SWEEPS if done else 2 * SWEEPS
        log_share, rent = soft_assignment(
            cost, temperature, rows, columns, costs.p, toll, rent, sweeps
        )
        _step(value, leading, replies, blur * log_share, MOMENTUM if done else 0.0)
        if clock.expired:
            break
    return Guide(log_share, toll, rent)


@kernel(fast=True)
def _scale_to_peaks(
    value: np.ndarray, rows: Rows, blur: float, exponents: np.ndarray, peaks: np.ndarray
) -> None:
    for layer in range(len(value)):
        for partner in range(value.shape[1]):
            own, scaled = value[layer, partner], exponents[layer, partner]
            for node in range(value.shape[1]):
                first, last = np.uint64(rows.start[node]), np.uint64(rows.start[node + 1])
                peak = -np.inf
                for row in range(first, last):
                    peak = own[row] if own[row] > peak else peak
                peaks[layer, partner, node] = peak
                for row in range(first, last):
                    scaled[row] = max((own[row] - peak) / blur, -_LARGEST_EXPONENT)


@kernel(fast=True)
def _blend(
    offers: np.ndarray, closeness: np.ndarray, rows: Rows, place: np.ndarray, replies: np.ndarray
) -> None:
    """replies[layer, j, (i, k)] = Σ over j's hubs l of closeness[k, l] · j's offer to i at l."""
    layers, n, hubs = len(offers), offers.shape[1], closeness.shape[1]
    blended = np.empty((n, hubs))
    for layer in range(layers):
        mirror = layers - 1 - layer
        for j in range(n):
            first, count = np.uint64(rows.start[j]), np.uint64(rows.start[j + 1] - rows.start[j])
            offered, from_sources = (
                np.empty((n, np.int64(count))),
                np.empty((np.int64(count), hubs)),
            )
            for i in range(n):
                for source in range(count):
                    offer = offers[mirror, i, first + source]
                    offered[i, source] = offer if offer > _OUT_OF_RANGE else 0.0
            for source in range(count):
                for hub in range(hubs):
                    from_sources[source, hub] = closeness[mirror, place[first + source], hub]
            np.dot(offered, from_sources, blended)
            for row in range(len(place)):
                replies[layer, j, row] = blended[rows.node[row], place[row]]


@kernel(fast=True)
def _add_replies(
    replies: np.ndarray,
    peaks: np.ndarray,
    weight: np.ndarray,
    rows: Rows,
    blur: float,
    cost: np.ndarray,
) -> None:
    """Turn logarithms into soft minima of what is left to pay, and add them to each row's cost."""
    for layer in range(len(replies)):
        mirror = len(replies) - 1 - layer
        for j in range(replies.shape[1]):
            reply = replies[layer, j]
            for i in range(replies.shape[1]):
                peak, pair = peaks[mirror, i, j], weight[mirror, j, i]
                for row in range(np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])):
                    reply[row] = blur * (_LARGEST_EXPONENT - reply[row]) - peak
                    cost[row] += pair * reply[row]


@kernel(fast=True)
def _step(
    value: np.ndarray, leading: np.ndarray, replies: np.ndarray, appeal: np.ndarray, momentum: float
) -> None:
    for layer in range(len(value)):
        for partner in range(value.shape[1]):
            for row in range(len(appeal)):
                new = (
                    leading[layer, partner, row] + replies[layer, partner, row] + appeal[row]
                ) / 2
                leading[layer, partner, row] = new + momentum * (new - value[layer, partner, row])
                value[layer, partner, row] = new
