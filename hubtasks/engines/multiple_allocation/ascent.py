"""Finds good multipliers by smoothed dual ascent, one hub at a time. No claim rests on this file.

Each pair's cheapest route is replaced by a soft minimum, -t·log2(Σ 2^(-cost/t)) at temperature
t. A pair's *gain* from hub k is its soft minimum without k, less that through k. The best
multipliers for k are the gains above one *level*, at which they just add up to the hub's
*budget*: its fixed cost, plus the multiplier of the constraint on the number of hubs. The level,
over t, is the logit of the hub's fractional opening.

All is in float32, with flows that add up to 1 and costs of the order of 1.
"""

from typing import NamedTuple, cast

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.engines.multiple_allocation.simd import (
    any_less,
    empty_vectors,
    exp2,
    filled,
    load,
    log2,
    maximum,
    minimum,
    store,
    total,
    where_less,
)
from hubtasks.engines.multiple_allocation.tiles import Routes, Tiles, batches, cheapest_routes

REACH = 12.0
"""Temperatures above a pair's cheapest route, within which routes are listed."""
PARTNER_REACH = 8.0
"""The same above its cheapest route through a given hub."""
LOWEST_LEVEL = -16.0
"""In temperatures. A hub that cannot spend its budget even there is as good as closed."""
OVER_RELAXATION = 0.45
FIRST_SHARE = 0.5
"""Of what is at stake: what pairs pay a hub, and what p hubs are worth, to begin with."""
LISTINGS, SWEEPS = 2, 4
"""A round lists the routes this often, and each time sweeps over the hubs that often."""
HUGE = 1e15
"""Stands for any greater cost."""
MOST_LISTED = 400_000_000
"""Two bytes each."""


class OutOfRoomError(Exception):
    """The multipliers or the lists of routes would pass their share of memory."""


class Duals(NamedTuple):
    """The state of the ascent."""

    multipliers: np.ndarray
    """[tile, k]: a vector."""
    cheapest: np.ndarray
    """[tile]: a vector of soft minima."""
    level: np.ndarray
    """[k]"""
    paying: np.ndarray
    """[k]: the flow of the pairs that pay the hub something."""
    count_multiplier: np.ndarray
    """One number: what one more hub is worth."""

    def of_sites(self, kept: np.ndarray) -> "Duals":
        """A copy, for the sites at these places."""
        multipliers = empty_vectors(len(self.cheapest), len(kept))
        np.take(self.multipliers, kept, axis=1, out=multipliers, mode="clip")
        cheapest = _single(self.cheapest)
        return Duals(multipliers, cheapest, self.level[kept], self.paying[kept], self[4].copy())

    def opening(self, temperature: float, is_open: np.ndarray) -> np.ndarray:
        """How far each site is open, from 0 to 1."""
        logit = np.nan_to_num(self.level / temperature).clip(-100, 100)
        return np.where(is_open, 1.0, 1 / (1 + np.exp2(-logit)))


def first_duals(
    tiles: Tiles, present: np.ndarray, unit: float, is_open: np.ndarray, p: int, clock: Clock
) -> Duals:
    """Duals in which pairs pay each hub a share of what it could save on their `present` costs."""
    count, sites = len(present), len(is_open)
    multipliers = empty_vectors(count, sites)
    for start, stop in batches(count, 40 * sites, clock):
        _pay_savings(tiles, present, FIRST_SHARE / unit, start, stop, multipliers)
    multipliers[:, is_open] = 0
    worth = np.array([FIRST_SHARE / p if p else 0.0])
    return Duals(multipliers, _single(present / unit), np.zeros(sites), np.zeros(sites), worth)


@kernel
def _pay_savings(
    tiles: Tiles, present: np.ndarray, share: float, start: int, stop: int, multipliers: np.ndarray
) -> None:
    for tile in range(start, stop):
        origins, destinations = tiles.groups[tile, 0], tiles.groups[tile, 1]
        for k in range(multipliers.shape[1]):
            first = load(tiles.access, (origins, k)) + load(tiles.onward, (destinations, k))
            last = load(tiles.access, (destinations, k)) + load(tiles.onward, (origins, k))
            saving = maximum(load(present, tile) - minimum(first, last), 0)
            store(multipliers, (tile, k), minimum(saving * share, HUGE))


class _Lists(NamedTuple):
    """The routes that matter at present."""

    hubs: np.ndarray
    """What the ranges below point into."""
    used: np.ndarray
    """One number: how much of `hubs` is filled."""
    uses: np.ndarray
    """[k, use]: a tile that could use k, and the edges of two ranges: the last hubs that go with
    k as the first, and the first hubs that go with k as the last."""
    use_count: np.ndarray
    routes: np.ndarray
    """[tile]: the edges of a range with the first and last hub of each nearly cheapest route."""
    ceiling: np.ndarray
    """[tile]: a vector of the least that a route outside that range cost when it was listed."""


class Ascent:
    """Improves `duals` in place."""

    def __init__(
        self, tiles: Tiles, duals: Duals, fixed: np.ndarray, is_open: np.ndarray, p: int
    ) -> None:
        flow = tiles.flow.sum()
        self.tiles = Tiles(
            tiles.groups,
            _single(tiles.flow / flow),
            _single(tiles.access),
            _single(tiles.onward),
            np.minimum(tiles.transfer, HUGE).astype(np.float32),
        )
        self.duals, self.fixed = duals, fixed / flow
        self.is_open, self.p = is_open, p
        count, sites = len(tiles.flow), len(fixed)
        self.lists = _Lists(
            np.empty(min(4 * count * sites**2 + 1, MOST_LISTED), np.uint16),
            np.zeros(1, int),
            np.empty((sites, count, 4), np.uint32),
            np.zeros(sites, int),
            np.empty((count, 2), np.uint32),
            empty_vectors(count),
        )
        self.scratch = empty_vectors(3, count)
        self.rng = np.random.default_rng(0)

    def guess(self, temperature: float) -> np.ndarray:
        """A little more than each pair's cheapest route is likely to cost."""
        return self.duals.cheapest + np.float32(6 * temperature)

    def run(self, temperature: float, clock: Clock) -> None:
        """One round. Its last sweep is not over-relaxed, so that budgets end just spent."""
        for listing in range(LISTINGS):
            self._list_and_sweep(temperature, SWEEPS, listing == LISTINGS - 1, clock)

    def _list_and_sweep(self, temperature: float, sweeps: int, settle: bool, clock: Clock) -> None:
        tiles, duals, lists = self.tiles, self.duals, self.lists
        sites, t = len(self.fixed), cast(float, np.float32(temperature))
        found = Routes.empty(sites, np.float32)
        lists.used[0] = lists.use_count[:] = 0
        for start, stop in batches(len(tiles.flow), 2 * sites**2, clock):
            if not _list_routes(tiles, duals, lists, t, start, stop, found):
                raise OutOfRoomError
        for sweep in range(sweeps):
            over = 0.0 if settle and sweep == sweeps - 1 else OVER_RELAXATION
            order = self.rng.permutation(np.flatnonzero(~self.is_open))
            budget = self.fixed + duals.count_multiplier
            for start, stop in batches(len(order), 10 * lists.used[0] / sites, clock):
                _sweep(tiles, duals, lists, order[start:stop], budget, t, over, self.scratch)
            if self.p:
                wanted = self.p - self.is_open.sum()
                step = _count_step(duals.level, duals.paying, order, wanted, temperature)
                duals.count_multiplier[0] = max(
                    duals.count_multiplier[0] + step, duals.count_multiplier[0] / 2
                )


def _single(vectors: np.ndarray) -> np.ndarray:
    return np.minimum(vectors, HUGE, out=empty_vectors(*vectors.shape[:-1]), casting="same_kind")


@kernel
def _count_step(
    level: np.ndarray, paying: np.ndarray, free: np.ndarray, wanted: int, t: float
) -> float:
    """The rise in every budget after which the openings would add up to `wanted`, by bisection."""
    high = 0.0
    for k in free:
        high = max(high, 2 * t * paying[k])
    low = -high
    for _ in range(20):
        step, opened = (low + high) / 2, 0.0
        for k in free:
            opened += 1 / (1 + 2 ** ((step / (paying[k] + 1e-30) - level[k]) / t))
        low, high = (step, high) if opened > wanted else (low, step)
    return (low + high) / 2


@kernel
def _list_routes(
    tiles: Tiles, duals: Duals, lists: _Lists, t: float, start: int, stop: int, found: Routes
) -> bool:
    """Fill the lists and work out the soft minima of these tiles. False if there is no room."""
    access, transfer, multipliers = tiles.access, tiles.transfer, duals.multipliers
    count, hubs, priced, through = found
    listed, end, sites = lists.hubs, lists.used[0], len(through)
    serves = np.zeros((2, sites), np.bool_)
    for tile in range(start, stop):
        flow, guess = load(tiles.flow, tile), load(duals.cheapest, tile) + 6 * t
        least = cheapest_routes(tiles, tile, multipliers, guess, REACH * t, found)
        if end + 4 * count[0] * count[1] > len(listed):
            return False
        ceiling = where_less(0, flow, least + REACH * t, -HUGE)
        for side in range(2):
            for place in range(count[side]):
                serves[side, hubs[side, place]] = True

        lists.routes[tile, 0] = end
        for place in range(count[0]):
            k, first = hubs[0, place], load(priced, (0, place))
            if any_less(load(through, k) + load(multipliers, (tile, k)), ceiling):
                listed[end] = listed[end + 1] = k
                end += 2 * any_less(first + load(access, (tiles.groups[tile, 1], k)), ceiling)
                for x in range(count[1]):
                    m = hubs[1, x]
                    listed[end], listed[end + 1] = k, m
                    end += 2 * any_less(load(priced, (1, x)) + transfer[0, k, m], ceiling - first)
        lists.routes[tile, 1] = end

        for k in range(sites):
            if (serves[0, k] or serves[1, k]) and any_less(load(through, k), ceiling):
                use = lists.use_count[k]
                lists.use_count[k] += 1
                lists.uses[k, use, 0], lists.uses[k, use, 1] = tile, end
                limit = minimum(load(through, k) + PARTNER_REACH * t, ceiling)
                for side in range(2):
                    room, other = limit - load(access, (tiles.groups[tile, side], k)), 1 - side
                    for x in range(count[other] * serves[side, k]):
                        m = listed[end] = hubs[other, x]
                        end += any_less(load(priced, (other, x)) + transfer[side, k, m], room)
                    lists.uses[k, use, 2 + side] = end
            else:
                store(multipliers, (tile, k), filled(flow, 0))
            serves[0, k] = serves[1, k] = False
        store(lists.ceiling, tile, ceiling)
        store(duals.cheapest, tile, _soft_minimum(tiles, multipliers, lists, tile, -1, least, t))
    lists.used[0] = end
    return True


@kernel(inline=True)
def _soft_minimum(tiles, multipliers, lists, tile, avoided, near, t):  # type: ignore[no-untyped-def]
    """Over a tile's listed routes that avoid one hub. `near` must be close to the result."""
    origins, destinations = tiles.groups[tile, 0], tiles.groups[tile, 1]
    ceiling, cold = load(lists.ceiling, tile), 1 / t
    near = minimum(near, ceiling)
    weight = exp2((near - ceiling) * cold)
    place = lists.routes[tile, 0]
    while place < lists.routes[tile, 1]:
        k, m = lists.hubs[place], lists.hubs[place + 1]
        place += 2
        if k != avoided and m != avoided:
            cost = load(tiles.access, (origins, k)) + load(tiles.access, (destinations, m))
            cost += load(multipliers, (tile, k))
            if m != k:
                cost += load(multipliers, (tile, m)) + tiles.transfer[0, k, m]
            weight += exp2((near - cost) * cold)
    return near - log2(weight) * t


@kernel
def _sweep(
    tiles: Tiles,
    duals: Duals,
    lists: _Lists,
    order: np.ndarray,
    budget: np.ndarray,
    t: float,
    over: float,
    scratch: np.ndarray,
) -> None:
    """Give each of these hubs in turn its best multipliers, and go past them by a share `over`."""
    access, transfer, multipliers = tiles.access, tiles.transfer, duals.multipliers
    uses, listed, cold = lists.uses, lists.hubs, np.float32(1 / t)
    for k in order:
        for use in range(lists.use_count[k]):
            tile = uses[k, use, 0]
            cheapest, own = load(duals.cheapest, tile), load(multipliers, (tile, k))
            base = cheapest - own
            alone = load(access, (tiles.groups[tile, 0], k)) + load(
                access, (tiles.groups[tile, 1], k)
            )
            share = exp2((base - alone) * cold)
            for side in range(2):
                room = base - load(access, (tiles.groups[tile, side], k))
                far = tiles.groups[tile, 1 - side]
                for place in range(uses[k, use, 1 + side], uses[k, use, 2 + side]):
                    m = listed[np.uint64(place)]
                    cost = load(access, (far, m)) + load(multipliers, (tile, m))
                    share += exp2((room - transfer[side, np.uint64(k), m] - cost) * cold)
            without = cheapest - log2(maximum(1 - share, 0.05)) * t
            if any_less(0.9, share):  # the subtraction has lost too many digits
                afresh = _soft_minimum(tiles, multipliers, lists, tile, k, cheapest, t)
                without = where_less(0.9, share, afresh, without)
            store(scratch, (0, use), without - base + log2(share) * t)
            store(scratch, (1, use), load(tiles.flow, tile))
            store(scratch, (2, use), without)

        level = _level(scratch, lists.use_count[k], budget[k], duals, k, t)
        for use in range(lists.use_count[k]):
            tile, gain = uses[k, use, 0], load(scratch, (0, use))
            best = gain - level
            own = maximum(best + (maximum(best, 0) - load(multipliers, (tile, k))) * over, 0)
            own = where_less(0, load(scratch, (1, use)), minimum(own, HUGE), 0)
            store(multipliers, (tile, k), own)
            left = gain - own
            softening = log2(1 + exp2(minimum(left, 0 - left) * cold)) * t
            store(duals.cheapest, tile, load(scratch, (2, use)) - maximum(left, 0) - softening)


@kernel
def _level(scratch: np.ndarray, count: int, budget: float, duals: Duals, k: int, t: float) -> float:
    """The level above which hub k's gains add up to its budget, by Newton's method."""
    lowest = LOWEST_LEVEL * t
    level, paying = max(duals.level[k], lowest), 0.0
    for _ in range(30):
        spent = flow = filled(load(scratch, (0, 0)), 0)
        for use in range(count):
            excess = load(scratch, (0, use)) - level
            weight = where_less(0, excess, load(scratch, (1, use)), 0)
            spent += weight * maximum(excess, 0)
            flow += weight
        paying, before = total(flow), level
        level = max(level + (total(spent) - budget) / paying, lowest) if paying > 0 else lowest
        if abs(level - before) < 0.01 * t:
            break
    duals.level[k], duals.paying[k] = level, paying
    return level
