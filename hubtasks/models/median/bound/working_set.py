"""Which assignments get potentials of their own. The rest are priced from those."""

import numpy as np

from hubtasks.models.median.bound.lagrangian import Relaxation


def working_set(
    allowed: np.ndarray,
    linear: np.ndarray,
    relaxation: Relaxation,
    kept: np.ndarray,
    mass: np.ndarray,
    p: int,
    width: int,
) -> np.ndarray:
    """About `width` rows a node: those `kept`, and the ones that hold the bound down."""
    if allowed.sum() <= width * len(allowed):
        return allowed
    hubs = np.flatnonzero(allowed.diagonal())
    worth = relaxation.worth[hubs]
    shortfall = (np.sort(worth)[-p] - worth) / (mass.sum() / p)
    detour = np.maximum(linear[:, hubs] - relaxation.prices[:, None], 0) / mass[:, None]
    promise = np.full(allowed.shape, np.inf)
    promise[:, hubs] = detour + shortfall
    promise[kept] = -np.inf
    promise[~allowed] = np.inf
    chosen = np.zeros_like(allowed)
    width = min(width, len(allowed))
    np.put_along_axis(chosen, np.argpartition(promise, width - 1, axis=1)[:, :width], True, axis=1)
    chosen &= allowed
    used = chosen.sum(axis=0) > 0
    used[hubs[np.argsort(-worth)[:p]]] = True
    chosen[used, used] = True
    return chosen
