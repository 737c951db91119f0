"""Exhaustive search for the median."""

import numpy as np

from tests.support.allocations import all_allocations
from tests.support.cases import awkward_network


def generate(rng, most_nodes=7):
    n = int(rng.integers(2, most_nodes + 1))
    candidates = list(range(n))
    if rng.random() < 0.3:
        candidates = sorted(rng.permutation(n)[: rng.integers(1, n + 1)].tolist())
    return awkward_network(rng, n), {
        "p": int(rng.integers(1, len(candidates) + 1)),
        "alpha": float(rng.choice([0, 0.2, 0.75, 1, 1])),
        "collection": float(rng.choice([0, 0.3, 1, 1, 3])),
        "distribution": float(rng.choice([0.3, 1, 1, 2])),
        "cost_scale": float(rng.choice([1e-9, 1, 1e6])),
        "candidates": candidates,
    }


def costs(network, settings):
    """Every allocation, and the cost of each."""
    h = all_allocations(network.n, settings["p"], settings["candidates"])
    d, total = network.distance, np.zeros(len(h))
    for (i, j), flow in np.ndenumerate(network.flow):
        total += flow * (
            settings["collection"] * d[i, h[:, i]]
            + settings["alpha"] * d[h[:, i], h[:, j]]
            + settings["distribution"] * d[h[:, j], j]
        )
    return h, settings["cost_scale"] * total


def optimum(network, settings):
    return float(costs(network, settings)[1].min())
