"""What a model gives the GA."""

from abc import ABC, abstractmethod

import numpy as np

from hubtasks.problem import Design


class Search(ABC):
    """A model's operators, on a batch of genomes at a time: int32, one genome a row.

    Each is a pure function of its arguments, with all randomness from `seed`, and keeps no state
    between calls. Equal designs should have equal genomes, or diversity control misses clones.
    """

    improved_at_once = 1
    """Genomes that `improve` is given between two looks at the clock."""

    @abstractmethod
    def create(self, count: int, seed: int) -> np.ndarray:
        """Random genomes."""

    @abstractmethod
    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        """One child for each pair."""

    @abstractmethod
    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        """The genomes, each mutated. The argument may be overwritten."""

    @abstractmethod
    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        """Repair and improve the genomes in place, and return a row (violation, cost) for each.

        Violation is 0 exactly when the design is feasible. Cost is the objective, negated where
        that is maximised. Both are finite.
        """

    @abstractmethod
    def decode(self, genome: np.ndarray) -> Design:
        """The whole design."""

    def encode(self, design: Design) -> np.ndarray:
        """The genome of a whole design, from which a run starts. By default it is `hub_of`."""
        return np.array(design["hub_of"], dtype=np.int32)

    def finish(self, genome: np.ndarray, seed: int) -> Design:
        """The design to report for the run's best genome."""
        return self.decode(genome)
