"""Better potentials, by message passing on a smoothed problem. The proof does not rest on it.

The smoothed problem is the linear relaxation with an entropy term, so its fractional assignment
varies smoothly with the costs. Its temperature is a length: hubs closer than that look alike.
"""

import math
from typing import NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.single_allocation.costs import Capacities, Costs
from hubtasks.engines.single_allocation.domain import Domain
from hubtasks.engines.single_allocation.linearisation import Potentials, Rows, spans

SWEEPS = 25
MOMENTUM = 0.85
_LARGEST_EXPONENT = 690.0
LENGTH_RANGE = 2 * _LARGEST_EXPONENT
"""The longest length that float64 lets the smoothing tell apart, in temperatures."""
_OUT_OF_RANGE = math.exp(1 - _LARGEST_EXPONENT)
"""An offer this small may truly be far smaller, so it is dropped."""
_NEGLIGIBLE_LOG = -20.0


class SoftSolution(NamedTuple):
    """The smoothed problem's solution, on the rows of the potentials.

    Attributes:
        log_share: the logarithm of each row's fractional assignment.
        surcharge: what all the multipliers but its node's add to each row's cost.
        capacity_price: by node, the multiplier of its capacity as a hub.
        hub_price: the multiplier of the number of hubs.
    """

    log_share: np.ndarray
    surcharge: np.ndarray
    capacity_price: np.ndarray
    hub_price: float


class Columns(NamedTuple):
    """The rows by hub: its `own` row, and the others in `rows[start[c] : start[c + 1]]`."""

    own: np.ndarray
    rows: np.ndarray
    start: np.ndarray


class _Loads(NamedTuple):
    """`usage` is what each row takes of its hub's capacity; a hub's own row gives the rest."""

    usage: np.ndarray
    price: np.ndarray
    longest_step: float


def smooth(
    costs: Costs,
    capacities: Capacities | None,
    domain: Domain,
    potentials: Potentials,
    start: SoftSolution,
    mass: np.ndarray,
    temperature: float,
    passes: int,
    clock: Clock,
) -> SoftSolution:
    """Improve the potentials in place. The lengths in `costs` must be finite."""
    rows, value = potentials
    n, solution = len(mass), start
    hubs, place = np.unique(rows.hub, return_inverse=True)
    length = np.minimum(costs.length[:, hubs[:, None], hubs] / temperature, LENGTH_RANGE)
    closeness = np.ascontiguousarray(np.exp(_LARGEST_EXPONENT - length))
    assignment = SoftAssignment(rows, domain, capacities, temperature * mass)
    leading, offers, replies = value.copy(), np.empty_like(value), np.empty_like(value)
    peaks, widest = np.empty(costs.weight.shape), np.diff(rows.start).max()
    scratch = np.empty(n * widest), np.empty(widest * len(hubs)), np.empty((n, len(hubs)))
    work = len(rows.node) * (30 + len(hubs) / 8)
    for done in range(passes):
        for span in spans(n, work, clock):
            _make_offers(leading, rows, temperature, span, offers, peaks)
        cost = costs.access[rows.node, rows.hub]
        for span in spans(n, work, clock):
            _blend(offers, closeness, rows, place, span, *scratch, replies)
            _add_replies(replies, peaks, costs.weight, rows, temperature, span, cost)
        if clock.expired:
            break
        solution = assignment.solve(cost, solution, SWEEPS if done else 2 * SWEEPS)
        _step(value, leading, replies, temperature * solution.log_share, MOMENTUM if done else 0.0)
    return solution


@kernel(fast=True)
def _make_offers(
    value: np.ndarray,
    rows: Rows,
    temperature: float,
    partners: tuple[int, int],
    offers: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """The exponential of each potential, relative to the highest of its node."""
    for layer in range(len(value)):
        for partner in range(partners[0], partners[1]):
            own, scaled = value[layer, partner], offers[layer, partner]
            for node in range(value.shape[1]):
                first, last = np.uint64(rows.start[node]), np.uint64(rows.start[node + 1])
                peak = -np.inf
                for row in range(first, last):
                    peak = own[row] if own[row] > peak else peak
                peaks[layer, partner, node] = peak
                for row in range(first, last):
                    exponent = (own[row] - peak) / temperature
                    scaled[row] = exponent if exponent > -_LARGEST_EXPONENT else -_LARGEST_EXPONENT
            exponentiate(scaled)


@kernel(fast=True)
def _blend(
    offers: np.ndarray,
    closeness: np.ndarray,
    rows: Rows,
    place: np.ndarray,
    partners: tuple[int, int],
    left: np.ndarray,
    right: np.ndarray,
    blended: np.ndarray,
    replies: np.ndarray,
) -> None:
    """replies[layer, j, (i, k)] = Σ over j's hubs l of closeness[k, l] · j's offer to i at l."""
    layers, n, hubs = len(offers), offers.shape[1], closeness.shape[1]
    for layer in range(layers):
        mirror = layers - 1 - layer
        for j in range(partners[0], partners[1]):
            first, count = np.uint64(rows.start[j]), rows.start[j + 1] - rows.start[j]
            offered = left[: n * count].reshape((n, count))
            from_sources = right[: count * hubs].reshape((count, hubs))
            for i in range(n):
                for source in range(np.uint64(count)):
                    offer = offers[mirror, i, first + source]
                    offered[i, source] = offer if offer > _OUT_OF_RANGE else 0.0
            for source in range(np.uint64(count)):
                for hub in range(hubs):
                    from_sources[source, hub] = closeness[mirror, place[first + source], hub]
            np.dot(offered, from_sources, blended)
            for row in range(len(place)):
                replies[layer, j, row] = blended[np.uint64(rows.node[row]), np.uint64(place[row])]


@kernel(fast=True)
def _add_replies(
    replies: np.ndarray,
    peaks: np.ndarray,
    weight: np.ndarray,
    rows: Rows,
    temperature: float,
    partners: tuple[int, int],
    cost: np.ndarray,
) -> None:
    """Turn the sums into soft minima of what is left to pay, and add them to each row's cost."""
    for layer in range(len(replies)):
        mirror = len(replies) - 1 - layer
        for j in range(partners[0], partners[1]):
            reply = replies[layer, j]
            take_logs(reply)
            for i in range(replies.shape[1]):
                peak, pair = peaks[mirror, i, j], weight[mirror, j, i]
                for row in range(np.uint64(rows.start[i]), np.uint64(rows.start[i + 1])):
                    reply[row] = temperature * (_LARGEST_EXPONENT - reply[row]) - peak
                    cost[row] += pair * reply[row]


@kernel(fast=True)
def _step(
    value: np.ndarray, leading: np.ndarray, replies: np.ndarray, belief: np.ndarray, momentum: float
) -> None:
    for layer in range(len(value)):
        for partner in range(value.shape[1]):
            for row in range(len(belief)):
                new = (
                    leading[layer, partner, row] + replies[layer, partner, row] + belief[row]
                ) / 2
                leading[layer, partner, row] = new + momentum * (new - value[layer, partner, row])
                value[layer, partner, row] = new


class SoftAssignment:
    """Facility location with linear costs and an entropy term, by block ascent on its dual.

    There is a multiplier for each node, for each row whose share would pass its hub's, for each
    capacity, and for the number of hubs. `temperature` is by node, in units of cost.
    """

    def __init__(
        self, rows: Rows, domain: Domain, capacities: Capacities | None, temperature: np.ndarray
    ) -> None:
        own, others = np.flatnonzero(rows.node == rows.hub), np.flatnonzero(rows.node != rows.hub)
        others = others[np.argsort(rows.hub[others], kind="stable")]
        self._hubs = rows.hub[own]
        start = np.append(np.searchsorted(rows.hub[others], self._hubs), len(others))
        self._rows, self._columns = rows, Columns(own, others, start)
        self._temperature, self._counts = temperature[rows.node], (domain.least, domain.most)
        self._loads = None
        if capacities is not None:
            usage = capacities.demand[rows.node]
            usage[own] -= capacities.limit[self._hubs]
            step = temperature.sum() / (capacities.demand.sum() or 1.0)
            self._loads = _Loads(usage, np.zeros(len(own)), step)

    def solve(self, cost: np.ndarray, start: SoftSolution, sweeps: int) -> SoftSolution:
        """Go on from the multipliers of `start` for this many sweeps."""
        surcharge, capacity_price = start.surcharge.copy(), start.capacity_price.copy()
        if self._loads is not None:
            self._loads.price[:] = capacity_price[self._hubs]
        wish, log_share = np.empty((2, len(cost)))
        problem = cost, self._temperature, self._rows.start, self._columns, self._counts
        state = surcharge, wish, log_share, start.hub_price
        hub_price = _sweep(*problem, self._loads, *state, sweeps)
        if self._loads is not None:
            capacity_price[self._hubs] = self._loads.price
        return SoftSolution(log_share, surcharge, capacity_price, hub_price)


@kernel(fast=True)
def _sweep(
    cost: np.ndarray,
    temperature: np.ndarray,
    start: np.ndarray,
    columns: Columns,
    counts: tuple[int, int],
    loads: _Loads | None,
    surcharge: np.ndarray,
    wish: np.ndarray,
    log_share: np.ndarray,
    hub_price: float,
    sweeps: int,
) -> float:
    for sweep in range(sweeps + 1):
        _normalise(cost, temperature, start, surcharge, wish, log_share)
        if sweep == sweeps:
            break
        if loads is not None:
            _price_capacities(loads, columns, temperature, wish, log_share)
        opened, slope = 0.0, 0.0
        for column in range(len(columns.own)):
            log_open, stiffness = _opening(column, columns, temperature, wish, log_share, hub_price)
            share = math.exp(log_open if log_open < 5 else 5.0)
            opened, slope = opened + share, slope + share / stiffness
        too_few = hub_price < 0 or (hub_price == 0 and opened < counts[0])
        if slope > 0:
            error = math.log(opened / (counts[0] if too_few else counts[1]))
            hub_price += (-1.0 if error < -1 else 1.0 if error > 1 else error) * opened / slope
        if counts[0] < counts[1] and (hub_price < 0) != too_few:
            hub_price = 0.0
        for column in range(len(columns.own)):
            log_open, _ = _opening(column, columns, temperature, wish, log_share, hub_price)
            own = columns.own[column]
            surcharge[own] = hub_price
            for index in range(columns.start[column], columns.start[column + 1]):
                row = columns.rows[index]
                excess = wish[row] - log_open
                surcharge[row] = temperature[row] * excess if excess > 0 else 0.0
                surcharge[own] -= surcharge[row]
                if loads is not None:
                    surcharge[row] += loads.price[column] * loads.usage[row]
            if loads is not None:
                surcharge[own] += loads.price[column] * loads.usage[own]
    return hub_price


@kernel(fast=True)
def _normalise(
    cost: np.ndarray,
    temperature: np.ndarray,
    start: np.ndarray,
    surcharge: np.ndarray,
    wish: np.ndarray,
    log_share: np.ndarray,
) -> None:
    """Make each node's shares add up to 1. `wish` is a row's log share without its surcharge."""
    for node in range(len(start) - 1):
        first, last = start[node], start[node + 1]
        coldness, cheapest, total = 1 / temperature[first], np.inf, 0.0
        for row in range(first, last):
            charged = cost[row] + surcharge[row]
            cheapest = charged if charged < cheapest else cheapest
        for row in range(first, last):
            log_share[row] = (cheapest - cost[row] - surcharge[row]) * coldness
            if log_share[row] > _NEGLIGIBLE_LOG:
                total += math.exp(log_share[row])
        log_total = math.log(total)
        for row in range(first, last):
            log_share[row] -= log_total
            wish[row] = log_share[row] + surcharge[row] * coldness


@kernel(fast=True)
def _opening(
    column: int,
    columns: Columns,
    temperature: np.ndarray,
    wish: np.ndarray,
    log_share: np.ndarray,
    hub_price: float,
) -> tuple[float, float]:
    """The log share of a hub at which its multipliers balance, by Newton's method."""
    own = columns.own[column]
    log_open, stiffness = log_share[own], 0.0
    for _ in range(30):
        stiffness, pull = temperature[own], temperature[own] * wish[own] - hub_price
        for row in columns.rows[columns.start[column] : columns.start[column + 1]]:
            if wish[row] > log_open:
                stiffness += temperature[row]
                pull += temperature[row] * wish[row]
        previous, log_open = log_open, pull / stiffness
        if abs(log_open - previous) < 1e-6:
            break
    return log_open, stiffness


@kernel(fast=True)
def _price_capacities(
    loads: _Loads,
    columns: Columns,
    temperature: np.ndarray,
    wish: np.ndarray,
    log_share: np.ndarray,
) -> None:
    """A damped Newton step on each capacity's multiplier, which is then taken out of `wish`."""
    for column in range(len(columns.own)):
        own = columns.own[column]
        others = columns.rows[columns.start[column] : columns.start[column + 1]]
        excess, slope, opening = loads.usage[own], 1e-300, math.exp(log_share[own])
        for row in others:
            log_part = min(log_share[row] - log_share[own], 0.0)
            if log_part > _NEGLIGIBLE_LOG:
                part = math.exp(log_part)
                excess += loads.usage[row] * part
                slope += loads.usage[row] ** 2 * part * (1 - part * opening) / temperature[row]
        step = max(-loads.longest_step, min(loads.longest_step, excess / (2 * slope)))
        price = loads.price[column] = max(0.0, loads.price[column] + step)
        wish[own] -= price * loads.usage[own] / temperature[own]
        for row in others:
            wish[row] -= price * loads.usage[row] / temperature[row]


# exp and log to about 1e-7, as straight-line code that vectorises, which the C library's do not.
_LOG_2 = math.log(2)
_MANTISSA_BITS = 52
_WHOLE_NUMBERS = 1.5 * 2.0**_MANTISSA_BITS
"""Adding this rounds a float to a whole number, and leaves that number in its lowest bits."""
_WHOLE_NUMBERS_BITS = int(np.float64(_WHOLE_NUMBERS).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def exponentiate(values: np.ndarray) -> None:
    """In place, for values from -700 to 0."""
    for index in range(len(values)):
        shifted = values[index] * (1 / _LOG_2) + _WHOLE_NUMBERS
        x = values[index] - (shifted - _WHOLE_NUMBERS) * _LOG_2
        series = 1 + x * (
            1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))
        )
        power_of_two = np.float64(shifted).view(np.int64) << _MANTISSA_BITS
        values[index] = np.int64(np.float64(series).view(np.int64) + power_of_two).view(np.float64)


@kernel
def take_logs(values: np.ndarray) -> None:
    """In place, for positive values."""
    for index in range(len(values)):
        bits = np.float64(values[index]).view(np.int64)
        exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
        mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
        whole = np.int64(exponent + _WHOLE_NUMBERS_BITS).view(np.float64) - _WHOLE_NUMBERS
        x = (mantissa - 1) / (mantissa + 1)
        values[index] = whole * _LOG_2 + x * (
            2 + x * x * (2 / 3 + x * x * (2 / 5 + x * x * (2 / 7)))
        )
