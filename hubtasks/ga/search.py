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
        """Draw random genomes.

        Args:
            count: how many.
            seed: the source of all randomness.

        Returns:
            One genome a row.
        """

    @abstractmethod
    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        """Cross pairs of parents.

        Args:
            mothers: one parent of each pair.
            fathers: the other.
            seed: the source of all randomness.

        Returns:
            One child for each pair.
        """

    @abstractmethod
    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        """Mutate each genome.

        Args:
            genomes: they may be overwritten.
            seed: the source of all randomness.

        Returns:
            The mutated genomes.
        """

    @abstractmethod
    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        """Repair and improve the genomes by local search.

        Args:
            genomes: they are changed in place.
            seed: the source of all randomness.

        Returns:
            A row (violation, cost) for each, both finite. Violation is 0 exactly when the design
            is feasible. Cost is the objective, negated where that is maximised.
        """

    @abstractmethod
    def decode(self, genome: np.ndarray) -> Design:
        """Read a genome as a design.

        Args:
            genome: one genome.

        Returns:
            The whole design.
        """

    def encode(self, design: Design) -> np.ndarray:
        """Write a design as a genome, for a run to start from.

        Args:
            design: a whole design.

        Returns:
            Its genome: by default, `hub_of`.
        """
        return np.array(design["hub_of"], dtype=np.int32)

    def finish(self, genome: np.ndarray, seed: int) -> Design:
        """Make the design to report.

        Args:
            genome: the run's best.
            seed: the source of all randomness.

        Returns:
            By default, the genome decoded.
        """
        return self.decode(genome)
