"""Routing within capacities: a multiple-choice knapsack over each flow's route options.

Flows from and to hubs must hold their primaries: that is the *mandatory load*. All else can go by
direct links and the emergency carrier. The knapsack is packed by a beam search, which Lagrangian
multipliers of the capacities guide.
"""

from typing import NamedTuple

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.models.reliable.chains import (
    SAFE,
    Chain,
    View,
    chains_cost,
    empty_view,
    fill_view,
    may_end,
    may_follow,
)
from hubtasks.models.reliable.costs import Costs, Rates
from hubtasks.models.reliable.routing import Configuration

QUICK, CAREFUL, THOROUGH = 6_000, 80_000, 400_000
"""Beam width times items: to score a configuration, to rank close ones, and for the last design."""
NEAR_BACKUPS = 5
"""With more hubs than this, a node's backups are its nearest so many and nearest fortified one."""
MANY_PAIRS, FEWEST_BACKUPS, SAMPLED_PAIRS = 40_000, 2, 2_000
"""Past so many pairs a node has fewer backups, and the multipliers come from a sample of pairs."""
REPACKINGS, REPACKED_PAIRS, REPACK_WIDTH = 400, (4, 16), 40
SUBGRADIENT_STEPS = 50
VARIED_BY = (0, 0.5, 2, 4)
MOST_VARIED_ALONE = 5


class RouteOptions(NamedTuple):
    """The chains that each flow may take. Entry e has flow 2e from i to j, and 2e + 1 back."""

    flows: np.ndarray
    """Each flow's (origin, destination)."""
    starts: np.ndarray
    """Flow f has the options from starts[f] up to starts[f + 1]; at least one."""
    cost: np.ndarray
    chains: np.ndarray
    """chains[option, end, place], as slots."""

    @property
    def flow_of(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.flows)), np.diff(self.starts))

    def places(self, p: int) -> np.ndarray:
        """As `chains`, with p in each place that only repeats the one before."""
        places = self.chains.copy()
        places[..., 1:][self.chains[..., 1:] == self.chains[..., :-1]] = p
        return places


def route_options(
    costs: Costs, hubs: np.ndarray, fortified: np.ndarray, entries: np.ndarray, usable: np.ndarray
) -> RouteOptions:
    """The entries' undominated options. `usable[i, slot]` admits a backup at node i's end."""
    both_ways = entries[:, [0, 1, 2, 3, 1, 0, 3, 2]].reshape(-1, 4).copy()
    usable = np.concatenate([usable, np.ones((len(usable), 1), dtype=bool)], axis=1)
    starts, size = np.zeros(len(both_ways) + 1, dtype=np.int64), 16 * len(both_ways)
    while True:
        cost, chains = np.empty(size), np.empty((size, 2, 3), dtype=np.int16)
        _fill(costs, hubs, fortified, both_ways, usable, starts, cost, chains)
        if starts[-1] <= size:
            return RouteOptions(both_ways[:, :2], starts, cost[: starts[-1]], chains[: starts[-1]])
        size = starts[-1]


@kernel
def _fill(
    costs: Costs,
    hubs: np.ndarray,
    fortified: np.ndarray,
    both_ways: np.ndarray,
    usable: np.ndarray,
    starts: np.ndarray,
    cost: np.ndarray,
    chains: np.ndarray,
) -> None:
    """List the options. Those beyond the end of `cost` are only counted."""
    p, count = len(hubs), 0
    view, ends = empty_view(p), np.empty((2, (p + 1) ** 2, 2), np.int64)
    for flow in range(len(both_ways)):
        i, j, k, m = both_ways[flow, 0], both_ways[flow, 1], both_ways[flow, 2], both_ways[flow, 3]
        fill_view(costs, hubs, fortified, i, j, view)
        if costs.flow[i, j] == 0:  # it needs no chains: one option, at no cost
            view.risk[k] = view.risk[m] = SAFE
        origins = _list_backups(view.risk, k, usable[i], ends[0])
        destinations = _list_backups(view.risk, m, usable[j], ends[1])
        for x in range(origins):
            for y in range(destinations):
                origin = (k, ends[0, x, 0], ends[0, x, 1])
                destination = (m, ends[1, y, 0], ends[1, y, 1])
                price = _cost_if_undominated(view, costs.rates, origin, destination)
                if price < np.inf and count < len(cost):
                    cost[count] = price
                    for place in range(3):
                        chains[count, 0, place] = origin[place]
                        chains[count, 1, place] = destination[place]
                count += price < np.inf
        starts[flow + 1] = count


@kernel
def _list_backups(risk: np.ndarray, first: int, usable: np.ndarray, out: np.ndarray) -> int:
    count = 0
    for second in range(len(usable)):
        if may_follow(risk, first, second) and (usable[second] or second == first):
            for third in range(len(usable)):
                if may_end(risk, second, third) and (usable[third] or third == first):
                    out[count, 0], out[count, 1] = second, third
                    count += 1
    return count


@kernel
def _cost_if_undominated(view: View, rates: Rates, origin: Chain, destination: Chain) -> float:
    """The chains' cost, or infinity if they cost no more with one of their backups left out."""
    cost, carrier = chains_cost(view, rates, origin, destination), len(view.risk) - 2
    for trial in range(4):
        chain = origin if trial < 2 else destination
        first, second, third = chain
        if trial % 2:
            shorter = (first, third, third)
        else:
            shorter = (first, carrier if second == third else second, carrier)
        if first != second and shorter != chain:
            one, other = (shorter, destination) if trial < 2 else (origin, shorter)
            if chains_cost(view, rates, one, other) <= cost:
                return np.inf
    return cost


class Knapsack(NamedTuple):
    """The routing as a multiple-choice knapsack, with one capacity for each slot.

    Items 2e and 2e + 1 are a pair's two flows. An item's first choice is the direct link, which
    both take or neither does. Each pair has choices that take no room.
    """

    weight: np.ndarray
    starts: np.ndarray
    cost: np.ndarray
    places: np.ndarray
    """places[choice]: six slots that each take the item's weight. The last slot is endless."""
    room: np.ndarray

    def part(self, pairs: np.ndarray) -> tuple["Knapsack", np.ndarray]:
        """The knapsack of these pairs alone, and where each of its choices stands in the whole."""
        items = _items_of(pairs)
        counts = self.starts[items + 1] - self.starts[items]
        starts = np.append(0, counts.cumsum())
        choices = np.arange(starts[-1]) + (self.starts[items] - starts[:-1]).repeat(counts)
        kept = self.weight[items], starts, self.cost[choices], self.places[choices]
        return Knapsack(*kept, self.room), choices


def _items_of(pairs: np.ndarray) -> np.ndarray:
    return np.column_stack([2 * pairs, 2 * pairs + 1]).ravel()


class Routing(NamedTuple):
    """The flows that pass through hubs and their chains, and the cost of all flows."""

    cost: float
    flows: np.ndarray
    chains: np.ndarray
    multipliers: np.ndarray


def route_within_capacities(
    costs: Costs, config: Configuration, room: np.ndarray, effort: int
) -> Routing:
    """A good routing within `room`: what the mandatory loads leave of each capacity, at least 0."""
    i, j = config.backbone.pairs.T
    entries = config.entries[np.argsort(-costs.flow[i, j] - costs.flow[j, i], kind="stable")]
    large = len(entries) > MANY_PAIRS
    usable = _near_backups(costs, config, FEWEST_BACKUPS if large else NEAR_BACKUPS)
    options, knapsack = _knapsack(costs, config, entries, usable, room)
    if large:
        stride = len(entries) // SAMPLED_PAIRS
        sample = knapsack.part(np.arange(stride // 2, len(entries), stride))[0]
        multipliers = _first_packing(sample._replace(room=sample.room / stride))[1]
        cost, chosen = beam_search(knapsack, multipliers[None], 1)
    else:
        (cost, chosen), multipliers = _first_packing(knapsack)
        for states in sorted({QUICK, effort}):
            width = 1 + states // (1 + len(knapsack.weight))
            if (packing := beam_search(knapsack, variations_of(multipliers), width))[0] < cost:
                cost, chosen = packing
        if effort == THOROUGH and multipliers.any():
            cost = _repack(knapsack, chosen)
    served = np.flatnonzero((chosen != knapsack.starts[:-1]) & (knapsack.weight > 0))
    chains = options.chains[chosen[served] - served - 1]
    return Routing(config.backbone.settled + cost, options.flows[served], chains, multipliers[:-1])


def _knapsack(
    costs: Costs, config: Configuration, entries: np.ndarray, usable: np.ndarray, room: np.ndarray
) -> tuple[RouteOptions, Knapsack]:
    backbone, p = config.backbone, len(room)
    options = route_options(costs, backbone.hubs, config.fortified, entries, usable)
    weight, link = costs.flow[tuple(options.flows.T)], backbone.direct[tuple(options.flows.T)]
    starts = options.starts + np.arange(len(options.starts))
    cost, places = np.empty(starts[-1]), np.full((starts[-1], 6), p, dtype=np.int16)
    _list_choices(options, link, cost, places)
    return options, Knapsack(weight, starts, cost, places, np.append(room, np.inf))


@kernel
def _list_choices(
    options: RouteOptions, link: np.ndarray, cost: np.ndarray, places: np.ndarray
) -> None:
    """Put each flow's direct link before its options, and enter the places that take room."""
    chains = options.chains
    for flow in range(len(link)):
        cost[options.starts[flow] + flow] = link[flow] / 2
        for option in range(options.starts[flow], options.starts[flow + 1]):
            cost[option + flow + 1] = options.cost[option]
            for end in range(2):
                # Where no direct link is allowed, the primaries are in the mandatory load.
                for place in range(int(link[flow] == np.inf), 3):
                    slot = chains[option, end, place]
                    if place == 0 or slot != chains[option, end, place - 1]:
                        places[option + flow + 1, 3 * end + place] = slot


def _first_packing(knapsack: Knapsack) -> tuple[tuple[float, np.ndarray], np.ndarray]:
    """A greedy packing, and the multipliers that it helps to find."""
    greedy = beam_search(knapsack, np.zeros((1, len(knapsack.room))), 1)
    return greedy, capacity_multipliers(knapsack, greedy[0])


def _repack(knapsack: Knapsack, chosen: np.ndarray) -> float:
    """Improve a packing in place, a few pairs at a time, and return its cost.

    The beam ranks by bounds that cannot see how well the last flows will fill the room. Among a
    few pairs it is nearly exhaustive.
    """
    rng, pairs = np.random.default_rng(0), len(chosen) // 2
    for _ in range(REPACKINGS if pairs > 1 else 0):
        freed = np.sort(rng.permutation(pairs)[: rng.integers(*REPACKED_PAIRS)])
        part, choices = knapsack.part(freed)
        items = _items_of(freed)
        weight = knapsack.weight.copy()
        weight[items] = 0
        held = np.bincount(knapsack.places[chosen].ravel(), weight.repeat(6), len(part.room))
        part = part._replace(room=np.maximum(part.room - held, 0))
        before = knapsack.cost[chosen[items]].sum()
        cost, taken = beam_search(
            part, variations_of(capacity_multipliers(part, before)), REPACK_WIDTH
        )
        if cost <= before:
            chosen[items] = choices[taken]
    return float(knapsack.cost[chosen].sum())


def _near_backups(costs: Costs, config: Configuration, count: int) -> np.ndarray:
    hubs = config.backbone.hubs
    nearness = costs.distance[:, hubs] + costs.distance[hubs].T
    usable: np.ndarray = nearness.argsort(axis=1).argsort(axis=1) < count
    nearest_fortified = np.where(config.fortified, nearness, np.inf).argmin(axis=1)
    usable[np.arange(len(usable)), nearest_fortified] = True
    return usable


@kernel
def capacity_multipliers(knapsack: Knapsack, upper_bound: float) -> np.ndarray:
    """Lagrangian multipliers of the capacities, by subgradient ascent."""
    slots = len(knapsack.room)
    multipliers, best_multipliers, best_bound, step = np.zeros(slots), np.zeros(slots), -np.inf, 1.0
    for _ in range(SUBGRADIENT_STEPS):
        to_go, overload = cost_to_go(knapsack, multipliers)
        bound, norm = to_go[0, 0], 0.0
        for slot in range(slots):
            overload[slot] -= knapsack.room[slot]
            if multipliers[slot] == 0 and overload[slot] < 0:
                overload[slot] = 0.0
            bound -= multipliers[slot] * knapsack.room[slot] if multipliers[slot] > 0 else 0.0
            norm += overload[slot] ** 2
        if bound > best_bound:
            best_multipliers, best_bound = multipliers.copy(), bound
        else:
            step *= 0.7
        if norm == 0 or bound >= upper_bound:
            break
        for slot in range(slots):
            multipliers[slot] = max(
                0.0, multipliers[slot] + step * (upper_bound - bound) * overload[slot] / norm
            )
    return best_multipliers


def variations_of(multipliers: np.ndarray) -> np.ndarray:
    """The multipliers, and rows with all of them or one of the highest scaled.

    Any multipliers give a bound, but the best at the start no longer are once heavy flows are in.
    """
    highest = np.argsort(-multipliers)[: min(MOST_VARIED_ALONE, np.count_nonzero(multipliers))]
    varied = [multipliers > 0] * (len(highest) > 1) + [
        np.arange(len(multipliers)) == slot for slot in highest
    ]
    return np.array(
        [multipliers]
        + [np.where(some, by * multipliers, multipliers) for some in varied for by in VARIED_BY]
    )


@kernel
def cost_to_go(knapsack: Knapsack, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least that the items from each on can cost at these multipliers, by whether the one
    before went direct; and the load on each slot of those cheapest choices.
    """
    weight, starts, cost, places, _ = knapsack
    to_go, load = np.zeros((len(weight) + 1, 2)), np.zeros(len(multipliers))
    cheapest = np.empty(len(weight), np.int64)
    for item in range(len(weight) - 1, -1, -1):
        least = np.inf
        for choice in range(starts[item] + 1, starts[item + 1]):
            priced = cost[choice]
            for place in range(6):
                priced += weight[item] * multipliers[places[choice, place]]
            if priced < least:
                least, cheapest[item] = priced, choice
        to_go[item, 0] = least + to_go[item + 1, 0]
        to_go[item, 1] = cost[starts[item]] + to_go[item + 1, 1]
        if item % 2 == 0:
            for flow in range(item, item + 2 * (to_go[item, 0] < to_go[item, 1])):
                for place in range(6):
                    load[places[cheapest[flow], place]] += weight[flow]
            to_go[item, 0] = to_go[item, 1] = min(to_go[item, 0], to_go[item, 1])
    return to_go, load


@kernel
def beam_search(
    knapsack: Knapsack, multiplier_rows: np.ndarray, width: int
) -> tuple[float, np.ndarray]:
    """The cost and the choices of the best packing found. It always finds one.

    A packing's bound is the highest that any row of `multiplier_rows` gives it.
    """
    items, slots = len(knapsack.weight), len(knapsack.room)
    to_go = [cost_to_go(knapsack, multipliers)[0] for multipliers in multiplier_rows]
    parent, taken = np.empty((items, width), np.int64), np.empty((items, width), np.int64)
    spent, room = np.zeros((2, width)), np.empty((2, width, slots))
    bounds, heap, left = np.empty(width), np.empty(width, np.int64), np.empty(slots)
    for state in range(1, width):
        spent[0, state] = np.inf  # an empty state
    for slot in range(slots):
        room[0, 0, slot] = knapsack.room[slot]
    for item in range(items):
        now, then, link = item % 2, 1 - item % 2, knapsack.starts[item]
        for state in range(width):
            bounds[state], spent[then, state], heap[state] = np.inf, np.inf, state
        for state in range(width):
            if spent[now, state] == np.inf:
                continue
            partner_direct = now == 1 and taken[item - 1, state] == knapsack.starts[item - 1]
            for choice in range(link, knapsack.starts[item + 1]):
                direct = int(choice == link)
                if now == 1 and direct != partner_direct:
                    continue
                for slot in range(slots):
                    left[slot] = room[now, state, slot]
                if not _fits(knapsack, item, choice, left):
                    continue
                cost = bound = spent[now, state] + knapsack.cost[choice]
                target = heap[0]
                for row in range(len(multiplier_rows)):
                    to_come = to_go[row][item + 1, direct] - _credit(multiplier_rows, row, left)
                    bound = max(bound, cost + to_come)
                    if bound >= bounds[target]:
                        break
                if bound < bounds[target]:
                    bounds[target], spent[then, target] = bound, cost
                    parent[item, target], taken[item, target] = state, choice
                    for slot in range(slots):
                        room[then, target, slot] = left[slot]
                    _sift_down(heap, bounds)

    best, chosen = 0, np.empty(items, np.int64)
    for state in range(width):
        best = state if spent[0, state] < spent[0, best] else best
    least = spent[0, best]
    for item in range(items - 1, -1, -1):
        chosen[item], best = taken[item, best], parent[item, best]
    return least, chosen


@kernel(inline=True)
def _fits(knapsack: Knapsack, item: int, choice: int, room: np.ndarray) -> bool:
    """Take the choice's places out of `room`. The flow back must to_go fit on its primaries."""
    weight, places = knapsack.weight, knapsack.places
    for place in range(6):
        room[places[choice, place]] -= weight[item]
    back, fits = weight[item | 1] * (item % 2 == 0), True
    for slot in range(len(room) - 1):
        spare = room[slot] - back * (places[choice, 0] == slot) - back * (places[choice, 3] == slot)
        fits &= spare >= 0
    return fits


@kernel(inline=True)
def _credit(multiplier_rows: np.ndarray, row: int, room: np.ndarray) -> float:
    """The worth of the room that is left."""
    credit = 0.0
    for slot in range(len(room) - 1):
        credit += multiplier_rows[row, slot] * room[slot] if multiplier_rows[row, slot] > 0 else 0.0
    return credit


@kernel(inline=True)
def _sift_down(heap: np.ndarray, bounds: np.ndarray) -> None:
    """Restore a heap of states, highest bound first, after its top has changed."""
    top = 0
    for _ in range(len(heap)):
        highest = top
        for child in range(2 * top + 1, min(2 * top + 3, len(heap))):
            highest = child if bounds[heap[child]] > bounds[heap[highest]] else highest
        if highest == top:
            break
        heap[top], heap[highest] = heap[highest], heap[top]
        top = highest
