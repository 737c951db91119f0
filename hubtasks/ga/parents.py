"""Who breeds."""

import numpy as np

from hubtasks.ga.population import Population
from hubtasks.ga.settings import GaSettings


def pick_parents(
    ranked: Population, count: int, settings: GaSettings, rng: np.random.Generator
) -> np.ndarray:
    if settings.uniform_parents:
        return rng.integers(ranked.size, size=count)
    winners: np.ndarray = rng.integers(ranked.size, size=(2, count)).min(axis=0)
    if settings.tournament == 1:
        return winners
    return np.where(rng.random(count) < settings.tournament, winners, _roulette(ranked, count, rng))


def _roulette(ranked: Population, count: int, rng: np.random.Generator) -> np.ndarray:
    """Chances in proportion to profit or to 1/cost, and a tenth or less when infeasible."""
    violation, cost = ranked.scores.T
    tiny = 1e-12 * np.abs(cost).max() or 1.0
    fitness = np.maximum(-cost, tiny) if cost.min() < 0 else tiny / (cost + tiny)
    if violation.max() > 0:
        fitness = np.where(
            violation > 0, fitness / (10 + 10 * violation / violation.max()), fitness
        )
    return rng.choice(ranked.size, size=count, p=fitness / fitness.sum())
