"""A part of the search tree, and how it is split."""

from dataclasses import dataclass, replace

import numpy as np

from hubtasks.models.median.bound.potentials import Potentials
from hubtasks.models.median.bound.smoothing import Guide

_CLEARLY_FRACTIONAL = 0.05


@dataclass
class Subproblem:
    """The designs that use only `allowed` assignments. None of them costs less than `bound`."""

    allowed: np.ndarray
    bound: float
    potentials: Potentials
    guide: Guide
    prices: np.ndarray
    blur: float
    width: int

    def shares(self) -> np.ndarray:
        """The smoothed problem's fractional assignment, as a matrix."""
        shares = np.zeros(self.allowed.shape)
        rows = self.potentials.rows
        shares[rows.node, rows.hub] = np.exp(np.minimum(self.guide.log_share, 0))
        return np.nan_to_num(shares) * self.allowed


def split(part: Subproblem, mass: np.ndarray) -> tuple[Subproblem, Subproblem]:
    """With and without the most doubtful hub, weighed by flow, or else assignment.

    The likelier half comes last. Some node must still have a choice.
    """
    shares = part.shares()
    undecided = part.allowed & (part.allowed.sum(axis=1) > 1)[:, None]
    doubt = np.where(undecided, np.maximum(np.minimum(shares, 1 - shares), 1e-9), -1.0)
    if doubt.diagonal().max() >= _CLEARLY_FRACTIONAL:
        node = hub = int(np.argmax(doubt.diagonal() * (mass @ shares)))
    else:
        node, hub = divmod(int(np.argmax(doubt * mass[:, None])), len(mass))
    without, with_it = part.allowed.copy(), part.allowed.copy()
    without[node, hub] = False
    with_it[node] = False
    with_it[node, hub] = True
    halves = replace(part, allowed=without), replace(part, allowed=with_it)
    return halves if shares[node, hub] > 0.5 else (halves[1], halves[0])
