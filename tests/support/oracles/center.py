"""The p-hub center by exhaustive search."""

import numpy as np

from instances.network import Network
from tests.support.allocations import all_allocations
from tests.support.cases import awkward_network
from tests.support.sites import draw_sites, extreme_distances, with_sites


def generate(rng):
    network, settings = generate_routes(rng)
    least, most = draw_sites(rng, network.n, settings)
    return network, {**settings, "p": int(rng.integers(least, most + 1))}


def generate_extreme(rng):
    network, settings = generate(rng)
    return Network(network.flow, extreme_distances(rng, network.time)), settings


def generate_routes(rng):
    """A network, and the settings that center and covering share."""
    n = int(rng.integers(2, 8))
    network = awkward_network(rng, n)
    if rng.random() < 0.3:
        network = Network(network.flow, network.distance, awkward_network(rng, n).distance)
    settings = {
        "alpha": float(rng.choice([0.0, 0.2, 0.5, 0.75, 1.0])),
        "round_trip": bool(rng.random() < 0.5),
    }
    if rng.random() < 0.3:
        settings["candidates"] = rng.choice(n, rng.integers(1, n + 1), replace=False).tolist()
    return network, settings


def optimum(network, settings):
    t, n, alpha = network.time, network.n, settings["alpha"]
    h = with_sites(all_allocations(n, settings["p"], settings.get("candidates")), settings)
    trunk = np.multiply(alpha, t, where=np.isfinite(t), out=t.copy())
    routes = [
        t[i, h[:, i]] + trunk[h[:, i], h[:, j]] + t[h[:, j], j]
        for i in range(n)
        for j in range(n)
        if i != j or settings.get("round_trip", True)
    ]
    best = float(np.max(routes, axis=0).min(initial=np.inf))
    return best if best < np.inf else None
