"""Exhaustive search for hub location with fixed costs."""

import numpy as np

from tests.support.oracles import median

costs, hub_set_costs, optimum = median.costs, median.hub_set_costs, median.optimum


def generate(rng, most_nodes=7, variant=None):
    network, settings = median.generate(rng, most_nodes, variant)
    del settings["p"]
    haul = settings["cost_scale"] * (1 + (network.flow * network.distance).sum())
    fixed_cost = haul * rng.choice([0, 0.02, 0.1, 0.3, 1]) * rng.uniform(0.2, 1, network.n)
    return network, {**settings, "fixed_cost": fixed_cost.tolist()}


def generate_extreme(rng, most_nodes=7, variant=None):
    network, settings = generate(rng, most_nodes, variant)
    odd = rng.choice([0, 1e-9, 1e9, 1e20, 1e30], network.n)
    fixed_cost = np.where(rng.random(network.n) < rng.choice([0, 0.3]), odd, settings["fixed_cost"])
    return median.with_extremes(rng, network), {**settings, "fixed_cost": fixed_cost.tolist()}
