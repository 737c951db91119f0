"""Generated choices of where hubs may be, and numbers of wildly mixed magnitudes."""

import numpy as np


def draw_sites(rng, n, settings):
    """In a third of cases, adds `required` and `forbidden`. Gives the least and most hubs."""
    sites = rng.permutation(settings.get("candidates", range(n))).tolist()
    if rng.random() > 1 / 3:
        return 1, len(sites)
    forbidden = int(rng.integers(min(3, len(sites))))
    required = int(rng.integers(min(2, len(sites) - forbidden) + 1))
    settings["forbidden"], settings["required"] = sites[:forbidden], sites[forbidden:][:required]
    return max(1, required), len(sites) - forbidden


def with_sites(hub_of, settings):
    """The rows of `hub_of` that open every required hub and no forbidden one."""
    is_hub = hub_of == np.arange(hub_of.shape[1])
    required, forbidden = (list(settings.get(key, [])) for key in ("required", "forbidden"))
    return hub_of[is_hub[:, required].all(axis=1) & ~is_hub[:, forbidden].any(axis=1)]


def extreme_distances(rng, distance):
    """These distances with some made tiny, huge or infinite."""
    odd = rng.choice([1e-9, 1e-4, 99999, 1e9, 1e20, 1e30, np.inf, np.inf], distance.shape)
    mixed = np.where(rng.random(distance.shape) < rng.choice([0.1, 0.3, 0.6]), odd, distance)
    if rng.random() < 0.4:
        mixed = np.minimum(mixed, mixed.T) if rng.random() < 0.3 else np.maximum(mixed, mixed.T)
    np.fill_diagonal(mixed, 0)
    return mixed
