"""Mending the central tier of a genome after its hubs have changed."""

import numpy as np

from hubtasks.engines.multimodal.instance import Instance


def mend_tiers(
    instance: Instance, hub_of: np.ndarray, central_of: np.ndarray, rng: np.random.Generator
) -> None:
    """Keep of `central_of` what can be kept, and draw the rest. A wish of -1 is no wish."""
    hubs = np.flatnonzero(hub_of == np.arange(len(hub_of)))
    while instance.central_candidates[hubs].sum() < instance.central:
        _open_central_candidate(instance, hub_of, hubs, rng)
    wished = np.where(central_of[hubs] >= 0, hub_of[central_of[hubs]], -1)
    is_wished = (hubs[:, None] == wished).any(axis=1)
    priority = (rng.random(len(hubs)) + 1 + is_wished) * instance.central_candidates[hubs]
    centrals = hubs[priority.argsort()[-instance.central :]]
    nearest = centrals[instance.distance[hubs[:, None], centrals].argmin(axis=1)]
    central_of[hubs] = np.where((wished[:, None] == centrals).any(axis=1), wished, nearest)
    central_of[centrals] = centrals
    central_of[:] = central_of[hub_of]


def _open_central_candidate(
    instance: Instance, hub_of: np.ndarray, hubs: np.ndarray, rng: np.random.Generator
) -> None:
    slot = rng.choice(np.flatnonzero(~instance.central_candidates[hubs]))
    site = rng.choice(np.setdiff1d(np.flatnonzero(instance.central_candidates), hubs))
    hub_of[hub_of == hubs[slot]] = site
    hubs[slot] = hub_of[site] = site
