"""The Lagrangian bounds. Every claim of the proof rests on this file and on `cheapest_routes`.

Each pair pays a multiplier u ≥ 0 for each distinct hub on its route, and each open hub refunds
what all pairs would pay it. That makes no design dearer, and lets pairs and hubs choose apart.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.multiple_allocation.costs import Costs, min_plus
from hubtasks.engines.multiple_allocation.simd import LANES, load, maximum, store, total
from hubtasks.engines.multiple_allocation.tiles import (
    OutOfTimeError,
    Routes,
    Tiles,
    batches,
    cheapest_routes,
)
from hubtasks.models.median.problem import MedianProblem
from hubtasks.problem import scaled


class Bounds(NamedTuple):
    """Lower bounds on the designs of a subproblem."""

    overall: float
    if_open: np.ndarray
    """For each site, on the designs in which it is a hub."""


def lagrangian_bounds(
    tiles: Tiles,
    multipliers: np.ndarray,
    guess: np.ndarray,
    fixed: np.ndarray,
    is_open: np.ndarray,
    p: int,
    clock: Clock,
) -> Bounds:
    """Lower bounds on the designs that open all of `is_open`, for any finite multipliers ≥ 0.

    `guess` is near each pair's cheapest route, and affects only the speed. p is 0 where free.
    """
    sites, routing = len(fixed), 0.0
    sums, found = np.zeros((2, sites, LANES)), Routes.empty(sites, float)
    for start, stop in batches(len(tiles.flow), 2 * sites**2, clock):
        routing += _add_tiles(tiles, multipliers, guess, start, stop, found, sums)
    refund, least_refund = sums.sum(axis=2)
    terms = len(tiles.flow) + sites + 2 * LANES
    return _with_best_hubs(routing, refund, least_refund, terms, fixed, is_open, p)[0]


def access_bounds(
    problem: MedianProblem,
    costs: Costs,
    is_open: np.ndarray,
    upper_bound: float,
    steps: int,
    clock: Clock,
) -> Bounds:
    """Weaker bounds over all sites, which take little time and memory on any network.

    Each route's cost is split in two. The trunk, with no leg's factor above α, is at least that
    of the pair's shortest route. The rest of the access legs makes a facility location problem,
    whose clients are the origins and the destinations. That is bounded by subgradient steps.
    """
    d, sites = problem.network.distance, np.flatnonzero(problem.eligible)
    factors = problem.collection, problem.distribution
    trunk_factors = [min(problem.alpha, factor) for factor in factors]
    flows, legs = (costs.flow.sum(axis=1), costs.flow.sum(axis=0)), (d[:, sites], d[sites].T)
    serving = np.concatenate(
        [
            scaled(factor - trunk_factor, leg[flow > 0]) * flow[flow > 0, None]
            for factor, trunk_factor, leg, flow in zip(
                factors, trunk_factors, legs, flows, strict=True
            )
        ]
    )
    trunk = 0.0
    first, last = (
        np.ascontiguousarray(scaled(factor, leg))
        for factor, leg in zip(trunk_factors, (legs[0], legs[1].T), strict=True)
    )
    with suppress(OutOfTimeError):  # the origins that are left out count as zero
        for start, stop in batches(len(d), len(sites) * len(d) / 2, clock.part(0.5)):
            shortest = min_plus(min_plus(first[start:stop], costs.transfer), last)
            flow = costs.flow[start:stop]
            trunk += (flow[flow > 0] * shortest[flow > 0]).sum()

    # To begin with, each client offers what its second nearest site would cost it, if any.
    nearest = np.sort(serving, axis=1)[:, :2]
    if np.isinf(nearest[:, 0]).any():
        return Bounds(np.inf, np.full(len(sites), np.inf))
    offers = np.where(nearest[:, -1] < upper_bound, nearest[:, -1], nearest[:, 0])
    best, step, clock = Bounds(0.0, np.zeros(len(sites))), 1.0, clock.part(0.5)
    for _ in range(steps):
        refund = _surpluses(offers, serving)
        bounds, hubs = _with_best_hubs(
            trunk + offers.sum(), refund, refund, d.size + 16, costs.fixed, is_open, costs.p
        )
        step *= 1.0 if bounds.overall > best.overall else 0.93
        best = Bounds(max(best.overall, bounds.overall), np.fmax(best.if_open, bounds.if_open))
        unserved = 1 - (serving[:, hubs] < offers[:, None]).sum(axis=1)
        direction = unserved * offers
        if clock.expired or best.overall >= upper_bound or not direction.any():
            break
        change = step * (upper_bound - bounds.overall) * direction / (direction @ unserved)
        offers = np.clip(offers + change, offers / 2, offers * 2)
    return best


@kernel(fast=True)
def _surpluses(offers: np.ndarray, serving: np.ndarray) -> np.ndarray:
    """For each site, the sum of what clients offer beyond the cost of serving them from it."""
    sums = np.zeros(serving.shape[1])
    for client in range(len(offers)):
        for k in range(len(sums)):
            surplus = offers[client] - serving[client, k]
            sums[k] += surplus if surplus > 0 else 0.0
    return sums


def _with_best_hubs(
    routing: float,
    refund: np.ndarray,
    least_refund: np.ndarray,
    terms: int,
    fixed: np.ndarray,
    is_open: np.ndarray,
    p: int,
) -> tuple[Bounds, np.ndarray]:
    """The bounds, and the hubs that open: those whose fixed costs less refunds are lowest."""
    if routing == np.inf:
        return Bounds(np.inf, np.full(len(fixed), np.inf)), np.flatnonzero(is_open)

    # All that was summed is non-negative, so each sum is right to within this share of itself.
    rounding = 2 * float(np.finfo(float).eps) * terms
    refund, least_refund = refund * (1 + rounding), least_refund * (1 + rounding)
    net = fixed * (1 - rounding) - refund
    least_net = fixed * (1 - rounding) - least_refund - rounding * routing
    base = routing * (1 - rounding) + _rounded_down(net[is_open], rounding)

    free = np.flatnonzero(~is_open)
    free = free[np.argsort(net[free])]
    wanted = p - is_open.sum() if p else max((net[free] < 0).sum(), int(not is_open.any()))
    chosen = free[:wanted]
    overall = base + _rounded_down(net[chosen], rounding)

    # A site that is made to open displaces the last one chosen, or none where p is free.
    others = chosen[:-1] if p else chosen[net[chosen] < 0]
    if_open = base + _rounded_down(net[others], rounding) + least_net - rounding * abs(least_net)
    if_open[is_open] = if_open[others] = overall
    return Bounds(overall, if_open), np.append(np.flatnonzero(is_open), chosen)


def _rounded_down(terms: np.ndarray, rounding: float) -> float:
    return float(terms.sum() - rounding * np.abs(terms).sum())


@kernel
def _add_tiles(
    tiles: Tiles,
    multipliers: np.ndarray,
    guess: np.ndarray,
    start: int,
    stop: int,
    found: Routes,
    sums: np.ndarray,
) -> float:
    """The cost of these tiles' cheapest routes. Each hub's refund is added to sums[0].

    sums[1] gets the least refund with which no route through that hub would be cheaper.
    """
    routing = 0.0
    for tile in range(start, stop):
        flow = load(tiles.flow, tile)
        least = cheapest_routes(tiles, tile, multipliers, load(guess, tile), 0.0, found)
        routing += total(flow * least)
        for k in range(len(found.through)):
            needed = maximum(least - load(found.through, k), 0)
            store(sums, (0, k), load(sums, (0, k)) + flow * load(multipliers, (tile, k)))
            store(sums, (1, k), load(sums, (1, k)) + flow * needed)
    return routing
