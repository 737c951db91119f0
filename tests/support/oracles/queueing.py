"""The queueing model by exhaustive search."""

from itertools import combinations

import numpy as np
from scipy.special import softmax

from instances.network import Network
from tests.support.cases import awkward_network
from tests.support.sites import draw_sites, extreme_distances


def generate(rng, most_nodes=9):
    n = int(rng.integers(2, most_nodes + 1))
    network, settings = awkward_network(rng, n), {}
    if rng.random() < 0.3:
        settings["candidates"] = rng.choice(n, rng.integers(1, n + 1), replace=False).tolist()
    least, most = draw_sites(rng, n, settings)
    p = int(rng.integers(least, most + 1))
    demand = network.flow.sum(axis=1)
    if rng.random() < 0.5:
        demand = rng.uniform(1, 20, n) * (rng.random(n) < 0.85)
        settings["demand"] = demand.tolist()
    headroom = rng.choice([1.05, 1.3, 2.0, 4.0]) * rng.uniform(0.8, 1.3, n)
    value = rng.uniform(0, 20, (n, n)) * (1 - np.eye(n) * rng.integers(2))
    return network, settings | {
        "p": p,
        "alpha": float(rng.choice([0.0, 0.3, 0.5, 1.0], p=[0.2, 0.3, 0.4, 0.1])),
        "goal": str(rng.choice(["profit", "loss"])),
        "service_rate": (headroom * (demand.sum() + 0.1) / p).tolist(),
        "queue_limit": int(rng.integers(4)),
        "decay": float(rng.choice([0.0, 0.002, 0.01, 0.05, 1.0, 30.0])),
        "value": 3.0 if rng.random() < 0.15 else value.tolist(),
    }


def generate_extreme(rng):
    network, settings = generate(rng)
    if rng.random() < 0.5:
        factors = rng.choice([1e-9, 1, 1, 1, 1e9, 1e30], network.flow.shape)
        settings["value"] = (settings["value"] * factors).tolist()
    return Network(network.flow, extreme_distances(rng, network.distance)), settings


def optimum(network, settings):
    required = set(settings.get("required", []))
    allowed = set(settings.get("candidates", range(network.n))) - set(settings.get("forbidden", []))
    designs = filter(required.issubset, combinations(allowed, settings["p"]))
    values = [objective(network, settings, list(sites)) for sites in designs]
    best = min if settings["goal"] == "loss" else max
    return best((value for value in values if value is not None), default=None)


def objective(network, settings, sites):
    n = network.n
    demand = np.asarray(settings.get("demand", network.flow.sum(axis=1)))
    chance = np.zeros((n, len(sites)))
    for node in np.flatnonzero(demand):
        distance = network.distance[node, sites]
        if not (road := np.isfinite(distance)).any():
            return None
        chance[node, road] = softmax(-settings["decay"] * (distance[road] - distance.min()))
    load = demand @ chance / np.broadcast_to(settings["service_rate"], n)[sites]
    if (load >= 1).any():
        return None
    lost = (1 - settings["alpha"]) * load ** (settings["queue_limit"] + 2)
    worth = demand @ (chance * np.broadcast_to(settings["value"], (n, n))[:, sites])
    return float(worth @ (lost if settings["goal"] == "loss" else 1 - lost))
