"""Additive fuzzy goal programming: one choice from two responses that pull apart."""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-12


class Compromise(NamedTuple):
    choice: int
    accuracy_met: float
    speed_met: float


def compromise(accuracy: np.ndarray, speed: np.ndarray, accuracy_weight: float) -> Compromise:
    """The candidate with the most weight·μ(accuracy) + (1 − weight)·μ(speed); more is better.

    Each μ rises from 0, at the response's value where the other is best, to 1 at its own best.
    A candidate below either 0 is ruled out.
    """
    accuracy_met = _membership(accuracy, accuracy[_best(speed, accuracy)])
    speed_met = _membership(speed, speed[_best(accuracy, speed)])
    admitted = np.flatnonzero((accuracy_met >= 0) & (speed_met >= 0))
    worth = accuracy_weight * accuracy_met[admitted] + (1 - accuracy_weight) * speed_met[admitted]
    choice = int(admitted[worth.argmax()])
    return Compromise(choice, float(accuracy_met[choice]), float(speed_met[choice]))


def _best(response: np.ndarray, among_equals: np.ndarray) -> int:
    return int(np.where(response >= response.max() - _ROUNDING, among_equals, -np.inf).argmax())


def _membership(response: np.ndarray, worst: float) -> np.ndarray:
    span = response.max() - worst
    if span <= _ROUNDING:  # the goals do not conflict
        return np.where(response >= worst - _ROUNDING, 1.0, -1.0)
    return np.asarray((response - worst) / span)
