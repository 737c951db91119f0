"""Fuzzy hub covering by exhaustive search."""

import numpy as np

from instances.network import Network
from tests.support.oracles import center
from tests.support.sites import draw_sites, extreme_distances

MEASURES = (
    "possibility",
    "necessity",
    "credibility",
    "jimenez",
    "eydi",
    "eydi-printed",
    "shahin-printed",
)


def generate(rng):
    network, settings = center.generate_routes(rng)
    draw_sites(rng, network.n, settings)
    measure = str(rng.choice(MEASURES))
    levels = [0.5, 0.75, 1.0] if measure == "shahin-printed" else [0.0, 0.3, 0.5, 0.9, 1.0]
    settings |= {
        "measure": measure,
        "phi": float(rng.choice(levels)),
        "spread": [[0.8, 1.2], [1.0, 1.0], [0.7, 1.05]][rng.integers(3)],
    }
    likely = float(rng.choice(list(_center_optima(network, settings).values())))
    style = rng.integers(5)
    if style < 2:
        settings["radius"] = likely
    elif style < 4:
        settings["radius"] = sorted((likely * rng.uniform(0.85, 1.35, 3)).tolist())
    return network, settings


def generate_extreme(rng):
    network, settings = generate(rng)
    network = Network(network.flow, extreme_distances(rng, network.time))
    radii = [*_center_optima(network, settings).values(), 1e30]
    return network, {**settings, "radius": float(rng.choice(radii))}


def optimum(network, settings):
    optima, radius = _center_optima(network, settings), settings.get("radius")
    if radius is None:
        free = _center_optima(network, {**settings, "required": [], "forbidden": []})
        usual = [free[p] for p in (2, 3, 4, 5) if p in free] or [free[1]]
        radius = [min(usual), np.mean(usual), max(usual)]
    stretch, limit = _crisp(settings, *np.broadcast_to(radius, 3))
    enough = [p for p, longest in optima.items() if stretch * longest <= limit + 1e-9 * abs(limit)]
    return float(min(enough)) if enough else None


def _center_optima(network, settings):
    sites = len(settings.get("candidates", range(network.n)))
    optima = {p: center.optimum(network, {**settings, "p": p}) for p in range(1, sites + 1)}
    return {p: longest for p, longest in optima.items() if longest is not None}


def _crisp(settings, b1, b2, b3):
    measure, phi, (low, high) = settings["measure"], settings["phi"], settings["spread"]
    if measure == "eydi":
        return 1.0, b3 - phi * (b3 - b2)
    if measure == "eydi-printed":
        return 1.0, b2 - phi * (b3 - b2)
    u1, u2, u3 = {
        "possibility": (1 - phi, phi, 0),
        "necessity": (0, 1 - phi, phi),
        "credibility": (1 - 2 * phi, 2 * phi, 0) if phi <= 0.5 else (0, 2 - 2 * phi, 2 * phi - 1),
        "jimenez": ((1 - phi) / 2, 0.5, phi / 2),
        "shahin-printed": (2 * phi - 1, 2 - 2 * phi, 0),
    }[measure]
    return u1 * low + u2 + u3 * high, u1 * b3 + u2 * b2 + u3 * b1
