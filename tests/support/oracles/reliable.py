"""Tiny cases of the reliable model, and their optima by exhaustive search over every state."""

import math
from functools import cache
from itertools import combinations, permutations, product

import numpy as np

from instances.network import Network
from tests.support.cases import awkward_network
from tests.support.sites import draw_sites, extreme_distances

CARRIER = "carrier"
SLACK = 1 + 1e-9


def generate(rng):
    capacitated = rng.random() < 0.4
    n = int(rng.integers(3, 5 if capacitated else 6))
    p = int(rng.integers(1, 5 if n == 4 and not capacitated else 4))
    network = awkward_network(rng, n)
    failure = rng.choice([0, 0.05, 0.2, 0.5, 1], n, p=[0.1, 0.3, 0.3, 0.2, 0.1])
    settings = {
        "p": p,
        "alpha": float(rng.choice([0, 0.2, 0.6, 1])),
        "failure": failure.tolist(),
        "fortify_setup": rng.integers(0, 100, n).tolist(),
        "fortify_rate": rng.integers(0, 200, n).tolist(),
        "budget": float(rng.choice([0, 60, 150, 1000], p=[0.3, 0.3, 0.3, 0.1])),
        "fixed_cost": (rng.integers(0, 5000, n) * rng.integers(2)).tolist(),
        "repair_cost": rng.integers(0, 5000, n).tolist(),
        "lost_factor": float(rng.choice([0, 2])),
        "disruption_weight": float(rng.choice([0, 0.5, 1, 1, 1.5, 4])),
        "direct_factor": float(rng.choice([0.7, 1, 1.6, 10])),
        "emergency_factor": float(rng.choice([0.5, 2, 4, 10])),
        "emergency_fee": float(rng.choice([0, 50, 2000])),
    }
    if capacitated:
        share = rng.uniform(0.5, 1.5, n) * rng.choice([1.5, 2, 2.5]) / p
        settings["capacity"] = np.round(share * network.flow.sum()).tolist()
    if rng.random() < 0.25:
        settings["candidates"] = sorted(rng.permutation(n)[: rng.integers(p, n + 1)].tolist())
    least, most = draw_sites(rng, n, settings)
    return network, settings | {"p": min(max(p, least), most)}


def generate_extreme(rng):
    network, settings = generate(rng)
    flow = network.flow
    if "capacity" not in settings and rng.random() < 0.3:
        flow = flow * rng.choice([1e-9, 1, 1, 1e9], flow.shape)
    if rng.random() < 0.2:
        settings["fixed_cost"] = rng.choice([0, 1e-9, 100, 1e30], network.n).tolist()
    return Network(flow, extreme_distances(rng, network.distance)), settings


def optimum(network, settings):
    """None where no design is feasible. All but capacity and the sites must be given."""
    n, best = network.n, math.inf
    required = set(settings.get("required", []))
    allowed = set(settings.get("candidates", range(n))) - set(settings.get("forbidden", []))
    for hubs in filter(required.issubset, combinations(allowed, settings["p"])):
        for count in range(len(hubs) + 1):
            for fortified in combinations(hubs, count):
                best = _Choice(network, settings, hubs, fortified).best_below(best)
    return None if math.isinf(best) else best


class _Choice:
    """One choice of hubs and of fortified hubs."""

    def __init__(self, network, settings, hubs, fortified):
        self.n, self.w, self.d = network.n, network.flow.tolist(), network.distance.tolist()
        self.given, self.hubs, self.fortified = settings, hubs, fortified
        self.pair_options = cache(self._pair_options)

    def at(self, name, node):
        value = self.given.get(name, math.inf)
        return value[node] if isinstance(value, list) else value

    def best_below(self, best):
        at, nodes = self.at, range(self.n)
        prices = [
            at("fortify_setup", k) + at("fortify_rate", k) * at("failure", k)
            for k in self.fortified
        ]
        if sum(prices) > self.given["budget"] * SLACK:
            return best
        siting = sum(at("fixed_cost", k) for k in self.hubs)
        for k in set(self.hubs) - set(self.fortified):
            own = [(i, j) for i, j in product(nodes, nodes) if k in (i, j)]
            haul = sum(self.w[i][j] * self.d[i][j] for i, j in own if self.d[i][j] < math.inf)
            loss = at("repair_cost", k) + self.given["lost_factor"] * haul
            siting += self.given["disruption_weight"] * at("failure", k) * loss
        room = np.array([at("capacity", k) * SLACK for k in self.hubs])
        for h in product(*[(i,) if i in self.hubs else self.hubs for i in nodes]):
            if siting < best:
                pairs = [self.pair_options(i, j, h[i], h[j]) for i, j in combinations(nodes, 2)]
                best = min(best, siting + _cheapest_that_fit(pairs, room, best - siting))
        return best

    def _pair_options(self, i, j, k, m):
        """Rows (cost, load on each hub), cheapest first."""
        rows = _sums(self.flow_options(i, j, k, m), self.flow_options(j, i, m, k))
        if i not in self.hubs and j not in self.hubs:
            haul = sum(self.w[a][b] * self.d[a][b] for a, b in ((i, j), (j, i)) if self.w[a][b])
            rows = np.vstack([rows, [self.given["direct_factor"] * haul] + [0] * len(self.hubs)])
        return rows[rows[:, 0].argsort()]

    def flow_options(self, i, j, k, m):
        if self.w[i][j] == 0:
            return np.zeros((1, 1 + len(self.hubs)))
        safe = {CARRIER, i, j, *self.fortified}
        rows = [
            [self.flow_cost(i, j, one, other, safe)]
            + [self.w[i][j] * (one + other).count(hub) for hub in self.hubs]
            for one, other in product(self.chains(k, safe), self.chains(m, safe))
        ]
        return np.array(rows)

    def chains(self, first, safe):
        others = [member for member in (*self.hubs, CARRIER) if member != first]
        chains = [(first, *rest) for size in range(3) for rest in permutations(others, size)]
        return [chain for chain in chains if chain[-1] in safe and safe.isdisjoint(chain[:-1])]

    def flow_cost(self, i, j, one, other, safe):
        d, rho = self.d, self.given["disruption_weight"]
        unsafe, expected = list(set(one + other) - safe), 0.0
        for state in product((False, True), repeat=len(unsafe)):
            down = {hub for hub, fails in zip(unsafe, state, strict=True) if fails}
            risks = ((hub in down, self.at("failure", hub)) for hub in unsafe)
            chance = math.prod(risk if fails else 1 - risk for fails, risk in risks)
            a, b = (next(hub for hub in chain if hub not in down) for chain in (one, other))
            if CARRIER in (a, b):
                unit = self.given["emergency_factor"] * d[i][j]
            else:
                unit = d[i][a] + self.given["alpha"] * d[a][b] + d[b][j]
            if chance == 0:
                continue
            if not unit < math.inf:  # or NaN, from a factor of 0 on a leg with no road
                return math.inf
            expected += chance * unit * (1 if (a, b) == (one[0], other[0]) else rho)
        fees = self.given["emergency_fee"] * (one + other).count(CARRIER)
        return self.w[i][j] * expected + rho * fees


def _sums(rows, others):
    return (rows[:, None] + others).reshape(-1, rows.shape[1])


def _cheapest_that_fit(pairs, room, to_beat):
    """Dynamic programming over the pairs, keeping the cheapest way to each vector of loads."""
    cheapest = sum(options[0] for options in pairs)
    if cheapest[0] == math.inf or (cheapest[1:] <= room).all():
        return cheapest[0]
    states, limits = np.zeros((1, len(cheapest))), np.append(to_beat, room)
    to_come = np.cumsum([0 * cheapest] + [options.min(axis=0) for options in pairs[:0:-1]], axis=0)
    for options, least in zip(pairs, to_come[::-1], strict=True):
        states = _sums(states, options)
        states = states[(states + least <= limits).all(axis=1)]
        states = states[np.lexsort(states.T)]
        states = states[np.diff(states[:, 1:], axis=0, prepend=-1).any(axis=1)]
    return states[:, 0].min(initial=math.inf)
