"""How accurate and how fast each point's runs were."""

from typing import NamedTuple

import numpy as np

from hubtasks.tolerances import OPTIMAL_GAP
from instances.errors import InputError

_SHORTEST = 1e-9


class Runs(NamedTuple):
    """Each array is by point, instance and seed."""

    gap: np.ndarray
    """From 0 at the instance's best known objective, to 1 at most; 1 without a design."""
    seconds: np.ndarray

    @property
    def accuracy(self) -> np.ndarray:
        return np.asarray(1 - self.gap.mean(axis=(1, 2)))

    @property
    def slowness(self) -> np.ndarray:
        """Each run's time over the mean time of the point that is fastest on its instance."""
        seconds = np.maximum(self.seconds, _SHORTEST)
        return np.asarray(seconds / seconds.mean(axis=2, keepdims=True).min(axis=0))

    @property
    def speed(self) -> np.ndarray:
        return np.asarray((1 / self.slowness.mean(axis=2)).mean(axis=1))


def runs_from(cost: np.ndarray, seconds: np.ndarray, best: np.ndarray) -> Runs:
    """Less cost is better, and NaN is no design. An instance with no `best` is left out."""
    known = np.isfinite(best)
    if not known.any():
        raise InputError("No run found a design, so there is nothing to tune: check the instances.")
    cost, best = cost[:, known], best[known, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = np.where(cost == best, 0.0, np.fmin((cost - best) / np.abs(best), 1.0))
    return Runs(np.where(gap <= OPTIMAL_GAP, 0.0, gap), seconds[:, known])
