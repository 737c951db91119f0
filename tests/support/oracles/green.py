"""Exhaustive search for the green model."""

from itertools import permutations

import numpy as np

from instances.network import Network
from tests.support.allocations import all_allocations
from tests.support.cases import awkward_network
from tests.support.sites import draw_sites, extreme_distances, with_sites

SLACK = 1 + 1e-9
STRETCH = {
    "possibility": lambda phi, low, high: (1 - phi) * low + phi,
    "necessity": lambda phi, low, high: 1 - phi + phi * high,
    "jimenez": lambda phi, low, high: (1 - phi) / 2 * low + 0.5 + phi / 2 * high,
    "eydi": lambda phi, low, high: 1.0,
}


def generate(rng, most_nodes=7):
    n = int(rng.integers(2, most_nodes + 1))
    network = awkward_network(rng, n)
    if rng.random() < 0.4:
        network = Network(network.flow, network.distance, awkward_network(rng, n).distance)
    candidates = list(range(n))
    if rng.random() < 0.3:
        candidates = sorted(rng.permutation(n)[: rng.integers(1, n + 1)].tolist())
    p, vehicles = int(rng.integers(1, min(len(candidates), 4) + 1)), int(rng.integers(1, 5))
    capacity = np.ceil(network.flow.sum() / p**2 * rng.uniform(0.4, 2.5, vehicles))
    deadline = 100.0 * (rng.integers(8, 22) + rng.integers(0, 8, (n, n)))
    settings = {
        "p": p,
        "alpha": float(rng.choice([0, 0.4, 0.6, 1, 1])),
        "phi": float(rng.choice([0, 0.5, 0.8, 1])),
        "measure": str(rng.choice(list(STRETCH))),
        "spread": [0.8, 1.25],
        "pollution": (rng.choice([0, 100, 3000]) * rng.integers(0, 10, n)).tolist(),
        "vehicle_emission": [1, 0.25, 6.25, 0][:vehicles],
        "vehicle_time": [1, 2, 0.2, 3][:vehicles],
        "vehicle_capacity": np.where(rng.random(vehicles) < 0.2, np.inf, capacity).tolist(),
        "available": (rng.random((n, vehicles)) < rng.choice([0.7, 0.9, 1])).tolist(),
        "deadline": np.where(rng.random((n, n)) < 0.1, np.inf, deadline).tolist(),
        "hub_handling": float(rng.choice([0, 40])),
        "node_handling": float(rng.choice([0, 10])),
        "deadline_factor": float(rng.choice([0.75, 1, 1])),
        "capacity_factor": float(rng.choice([0.5, 1, 1, 2])),
        "candidates": candidates,
    }
    least, most = draw_sites(rng, n, settings)
    return network, settings | {"p": min(max(p, least), most)}


def generate_extreme(rng):
    network, settings = generate(rng)
    distance = extreme_distances(rng, network.distance)
    time = network.time if rng.random() < 0.5 else distance
    if rng.random() < 0.6:
        settings["deadline"] = float(rng.choice([1e10, 1e25, np.inf, np.inf]))
    if rng.random() < 0.5:
        settings["vehicle_capacity"] = np.inf
    return Network(extreme_flows(rng, network.flow), distance, time), settings


def extreme_flows(rng, flow):
    """Often sparse, so that missing roads leave some design feasible."""
    factors = [[1], [0, 0, 0, 1], [0, 1e-9, 1, 1, 1e9]][rng.integers(3)]
    return flow * rng.choice(factors, flow.shape)


def times(factor, leg):
    """A product in which a missing road stays infinite."""
    return np.where(np.isinf(leg), np.inf, factor * np.nan_to_num(leg, posinf=0))


def costs(network, settings):
    """Every allocation, and its cost with the best vehicles; infinite where it is infeasible."""
    w, d, t, n = network.flow, network.distance, network.time, network.n
    h = with_sites(all_allocations(n, settings["p"], settings["candidates"]), settings)
    stretch = STRETCH[settings["measure"]](settings["phi"], *settings["spread"])
    handling = 2 * settings["hub_handling"] + 2 * settings["node_handling"]
    deadline = SLACK * settings["deadline_factor"] * np.broadcast_to(settings["deadline"], (n, n))
    capacity = SLACK * settings["capacity_factor"] * np.array(settings["vehicle_capacity"])
    capacity = np.broadcast_to(capacity, len(settings["vehicle_time"]))
    available, rows = np.array(settings["available"]), np.arange(len(h))

    total = (h == np.arange(n)) @ np.array(settings["pollution"], dtype=float)
    load, late = np.zeros((len(h), n, n)), np.zeros((len(h), n, n, len(capacity)), dtype=bool)
    for (i, j), flow in np.ndenumerate(w):
        k, m = h[:, i], h[:, j]
        if flow > 0:
            total += flow * (d[i, k] + d[m, j]) + times(0, d[k, m])
        load[rows, k, m] += flow
        for v, slowness in enumerate(settings["vehicle_time"] if i != j else []):
            time = stretch * (t[i, k] + times(slowness, t[k, m]) + t[m, j]) + handling
            late[rows, k, m, v] |= time > deadline[i, j]
    total[late.diagonal(axis1=1, axis2=2).any(axis=(1, 2))] = np.inf
    for k, m in permutations(range(n), 2):
        fits = available[k] & available[m] & ~late[:, k, m] & (load[:, k, m, None] <= capacity)
        emission = settings["alpha"] * np.outer(
            load[:, k, m] * np.nan_to_num(d[k, m], posinf=0), settings["vehicle_emission"]
        )
        cleanest = np.where(fits, emission, np.inf).min(axis=1)
        total += np.where((h[:, k] == k) & (h[:, m] == m), cleanest, 0)
    return h, total


def optimum(network, settings):
    least = costs(network, settings)[1].min()
    return float(least) if np.isfinite(least) else None
