"""A set of scored genomes."""

from typing import NamedTuple

import numpy as np


class Population(NamedTuple):
    genomes: np.ndarray
    scores: np.ndarray
    """A row (violation, cost) for each genome; less is better, violation first."""

    @property
    def size(self) -> int:
        return len(self.genomes)

    @property
    def first_score(self) -> tuple[float, float]:
        violation, cost = self.scores[0].tolist()
        return violation, cost

    def take(self, members: np.ndarray | slice | list[int]) -> "Population":
        return Population(self.genomes[members], self.scores[members])

    def ranked(self) -> "Population":
        return self.take(np.lexsort((self.scores[:, 1], self.scores[:, 0])))


def joined(*populations: Population) -> Population:
    return Population(
        np.concatenate([population.genomes for population in populations]),
        np.concatenate([population.scores for population in populations]),
    )
