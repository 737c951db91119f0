"""Exhaustive search for the hierarchical model."""

from itertools import combinations, permutations, product

import numpy as np

from instances.network import Network
from tests.support.allocations import all_allocations
from tests.support.cases import awkward_network
from tests.support.oracles.green import SLACK, STRETCH, extreme_flows, times
from tests.support.sites import draw_sites, extreme_distances, with_sites

DISCOUNTS = ("alpha", "alpha_hub", "alpha_air", "alpha_time", "alpha_air_time", "alpha_hub_time")


def generate(rng, most_nodes=6):
    n = int(rng.integers(max(2, most_nodes - 4), most_nodes + 1))
    network, candidates = awkward_network(rng, n), rng.permutation(n).tolist()
    if rng.random() < 0.3:
        candidates = candidates[: rng.integers(1, n + 1)]
    central_candidates = candidates[: rng.choice([n, n, rng.integers(1, n + 1)])]
    p = min(len(candidates), int(rng.choice([1, 2, 3, 3, 4, 4])))
    count = int(rng.integers(1, 4))
    settings = {
        "p": p,
        "central": min(p, len(central_candidates), int(rng.choice([1, 2, 2, 3]))),
        **{name: float(rng.choice([0, 0.5, 0.9, 1, 1])) for name in DISCOUNTS},
        "phi": float(rng.choice([0, 0.5, 0.9, 1])),
        "measure": str(rng.choice(list(STRETCH))),
        "spread": [0.8, 1.25],
        "share": rng.choice([0, 0.2, 0.5, 1], count, p=[0.1, 0.3, 0.3, 0.3]).tolist(),
        "truck_rate": rng.choice([0.005, 0.01, 0.02], count).tolist(),
        "trunk_rate": rng.choice([0.004, 0.008, 0.03], count).tolist(),
        "air_rate": rng.choice([0.002, 0.02, 0.04], count).tolist(),
        "late_penalty": rng.choice([0, 2, 10], count).tolist(),
        "due": rng.integers(0, 12, count).tolist(),
        "deadline": rng.choice([7, 9, 11, 13, 16, 20, np.inf], count).tolist(),
        "deadline_factor": float(rng.choice([0.8, 1, 1, 1.5])),
        "road_speed": 100.0,
        "air_speed": float(rng.choice([200, 800])),
        "air_handling": float(rng.choice([0, 2])),
        "air_distance": (network.distance * rng.uniform(0.5, 1.1, (n, n))).tolist(),
        "air_allowed": (rng.random((n, n)) < rng.choice([0.5, 1])).tolist(),
        "air_fee": (rng.choice([0, 10, 100]) * rng.integers(0, 5, (n, n))).tolist(),
        "candidates": sorted(candidates),
        "central_candidates": sorted(central_candidates),
    }
    with_choice = dict(settings)
    least, most = draw_sites(rng, n, with_choice)
    centrals = set(central_candidates) - set(with_choice.get("forbidden", []))
    lower = set(with_choice.get("required", [])) - centrals
    fits = least <= p <= most and settings["central"] <= min(len(centrals), p - len(lower))
    return network, with_choice if fits else settings


def generate_extreme(rng):
    network, settings = generate(rng)
    settings["air_distance"] = extreme_distances(rng, np.array(settings["air_distance"])).tolist()
    for limit in ("due", "deadline"):
        if rng.random() < 0.6:
            settings[limit] = rng.choice(
                [1e10, 1e25, np.inf, np.inf], len(settings[limit])
            ).tolist()
    distance = extreme_distances(rng, network.distance)
    return Network(extreme_flows(rng, network.flow), distance), settings


def all_tiers(n, settings):
    """Each node's hub and central hub, one design a row."""
    hub_rows, central_rows = [], []
    for h in with_sites(
        all_allocations(n, settings["p"], settings["candidates"]), settings
    ).tolist():
        hubs = sorted(set(h))
        allowed = [k for k in hubs if k in settings["central_candidates"]]
        for centrals in combinations(allowed, settings["central"]):
            for parents in product(*[(k,) if k in centrals else centrals for k in hubs]):
                hub_rows.append(h)
                central_rows.append([parents[hubs.index(k)] for k in h])
    return np.array(hub_rows), np.array(central_rows)


def costs(network, settings):
    """Every design's tiers, and its cost with the best modes; infinite where it is infeasible."""
    s, n, d = (
        {name: np.array(value) for name, value in settings.items()},
        network.n,
        network.distance,
    )
    h, c = (np.reshape(rows, (-1, n)).astype(int) for rows in all_tiers(n, settings))
    stretch = STRETCH[settings["measure"]](settings["phi"], *settings["spread"])
    due, deadline = (s["deadline_factor"] * s[name] for name in ("due", "deadline"))
    road, air = np.zeros((2, len(h), n, n, len(due)))

    def tally(table, i, j, unit_cost, time):
        no_road = np.isinf(time)
        missed = (i != j) & (time > SLACK * deadline) | no_road & (network.flow[i, j] > 0)
        late = (i != j) * s["late_penalty"] * np.maximum(0, np.where(no_road, 0, time) - due)
        cost = s["share"] * network.flow[i, j] * (np.where(no_road, 0, unit_cost) + late)
        table[np.arange(len(h)), c[:, i], c[:, j]] += np.where(missed, np.inf, cost)

    for i, j in product(range(n), repeat=2):
        k, m, start, end = h[:, [i]], h[:, [j]], c[:, [i]], c[:, [j]]
        ends, feeders = d[i, k] + d[m, j], np.where(k != m, d[k, start] + d[end, m], 0)
        truck_cost = s["truck_rate"] * (ends + times(s["alpha_hub"], feeders))
        truck_time = stretch * (ends + times(s["alpha_hub_time"], feeders)) / s["road_speed"]
        drive, flight = d[start, end], s["air_distance"][start, end]
        driving = stretch * times(s["alpha_time"], drive) / s["road_speed"]
        flying = s["air_handling"] + stretch * times(s["alpha_air_time"], flight) / s["air_speed"]
        tally(
            road,
            i,
            j,
            truck_cost + times(s["alpha"] * s["trunk_rate"], drive),
            truck_time + driving,
        )
        tally(
            air,
            i,
            j,
            truck_cost + times(s["alpha_air"] * s["air_rate"], flight),
            truck_time + flying,
        )

    total = road.diagonal(axis1=1, axis2=2).sum(axis=(1, 2))
    for start, end in permutations(range(n), 2):
        by_road, by_air = road[:, start, end], air[:, start, end]
        fee = s["air_fee"][start, end] if s["air_allowed"][start, end] else np.inf
        total += np.minimum(by_road.sum(axis=1), fee + np.minimum(by_road, by_air).sum(axis=1))
    return h, c, total


def optimum(network, settings):
    least = costs(network, settings)[-1].min(initial=np.inf)
    return float(least) if np.isfinite(least) else None
