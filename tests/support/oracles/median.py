"""Exhaustive search for the median and, where the settings have no p, the fixed-charge model."""

from itertools import combinations

import numpy as np

from instances.network import Network
from tests.support.allocations import all_allocations
from tests.support.cases import awkward_network
from tests.support.sites import draw_sites, extreme_distances, with_sites

VARIANTS = ("single", "capacitated", "multiple")
FACTORS = {
    "alpha": [0, 0.2, 0.75, 1, 1],
    "collection": [0, 0.3, 1, 1, 3],
    "distribution": [0.3, 1, 1, 2],
    "cost_scale": [1e-9, 1, 1e6],
}


def generate(rng, most_nodes=7, variant=None):
    n = int(rng.integers(2, most_nodes + 1))
    network, candidates = awkward_network(rng, n), list(range(n))
    if rng.random() < 0.3:
        candidates = sorted(rng.permutation(n)[: rng.integers(1, n + 1)].tolist())
    settings = {name: float(rng.choice(values)) for name, values in FACTORS.items()}
    settings["candidates"] = candidates
    least, most = draw_sites(rng, n, settings)
    settings["p"] = int(rng.integers(least, most + 1))
    variant = variant or rng.choice(VARIANTS)
    if variant == "multiple":
        settings["allocation"] = "multiple"
    elif variant == "capacitated":
        even_share = network.flow.sum() / settings["p"] * rng.choice([1, 1.4, 2])
        capacity = np.round(even_share * rng.uniform(0.6, 1.5, n))
        settings["hub_capacity"] = np.where(rng.random(n) < 0.05, np.inf, capacity).tolist()
    return network, settings


def generate_extreme(rng, most_nodes=7, variant=None):
    network, settings = generate(rng, most_nodes, variant)
    return with_extremes(rng, network), settings


def with_extremes(rng, network):
    """The network with distances, and at times flows, of wildly mixed magnitudes."""
    flow = network.flow
    if rng.random() < 0.3:
        flow = flow * rng.choice([1e-9, 1e-4, 1, 1, 1, 1], flow.shape)
    return Network(flow, extreme_distances(rng, network.distance))


def costs(network, settings):
    """Every single allocation with the right hubs, and its cost: infinite if it breaks a limit."""
    every = [all_allocations(network.n, p, settings["candidates"]) for p in _counts(settings)]
    h = with_sites(np.concatenate(every), settings)
    total = np.zeros(len(h))
    for i, j in np.argwhere(network.flow > 0):
        total += network.flow[i, j] * _route(network, settings, i, h[:, i], h[:, j], j)
    total *= settings["cost_scale"]
    for k in range(network.n):
        if "fixed_cost" in settings:
            total += (h[:, k] == k) * settings["fixed_cost"][k]
        if "hub_capacity" in settings:
            load = (h == k) @ network.flow.sum(axis=1)
            total[load > settings["hub_capacity"][k] * (1 + 1e-9)] = np.inf
    return h, total


def hub_set_costs(network, settings):
    """The cost of every set of hubs under multiple allocation."""
    sites = sorted(set(settings["candidates"]) - set(settings.get("forbidden", [])))
    i, j = (nodes[:, None, None] for nodes in np.nonzero(network.flow))
    found = {}
    for hubs in (hubs for p in _counts(settings) for hubs in combinations(sites, p)):
        if set(settings.get("required", [])) <= set(hubs):
            k = np.array(hubs)
            cheapest = _route(network, settings, i, k[:, None], k, j).min(axis=(1, 2))
            fixed = sum(settings["fixed_cost"][k] for k in hubs) if "p" not in settings else 0
            found[hubs] = settings["cost_scale"] * (network.flow[i, j].ravel() @ cheapest) + fixed
    return found


def optimum(network, settings):
    if settings.get("allocation") == "multiple":
        best = min(hub_set_costs(network, settings).values())
    else:
        best = costs(network, settings)[1].min()
    return float(best) if best < np.inf else None


def _counts(settings):
    return [settings["p"]] if "p" in settings else range(1, len(settings["candidates"]) + 1)


def _route(network, settings, i, k, m, j):
    d = network.distance
    legs = zip(("collection", "alpha", "distribution"), (d[i, k], d[k, m], d[m, j]), strict=True)
    with np.errstate(invalid="ignore"):
        return sum(np.where(np.isinf(leg), np.inf, settings[name] * leg) for name, leg in legs)
