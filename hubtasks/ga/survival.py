"""Who lives on."""

import numpy as np

from hubtasks.ga.population import Population, joined
from hubtasks.ga.settings import GaSettings


def survivors(parents: Population, newcomers: Population, settings: GaSettings) -> Population:
    """The next generation, ranked. Newcomers win ties, so that the search drifts over plateaus."""
    if settings.survival == "elite":
        parents = parents.take(slice(settings.elites))
    pool = joined(newcomers, parents).ranked()
    if settings.survival == "diverse":
        return _best_distinct(pool, settings.population, settings.diversity)
    return pool.take(slice(settings.population))


def _best_distinct(pool: Population, size: int, diversity: float) -> Population:
    """The best, passing over each that is close to a better survivor while others remain."""
    least_difference = max(1.0, diversity * pool.genomes.shape[1])
    crowded = np.zeros(pool.size, dtype=bool)
    kept: list[int] = []
    passed_over: list[int] = []
    for member, genome in enumerate(pool.genomes):
        if crowded[member]:
            passed_over.append(member)
            continue
        kept.append(member)
        if len(kept) == size:
            break
        crowded |= (pool.genomes != genome).sum(axis=1) < least_difference
    return pool.take(sorted(kept + passed_over[: size - len(kept)]))
