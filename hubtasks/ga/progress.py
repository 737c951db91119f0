"""The best design over all islands, and when it was found."""

import math
from collections.abc import Sequence

import numpy as np

from hubtasks.ga.island import Island


class Progress:
    def __init__(self, least_gain: float) -> None:
        self.best_genome = np.empty(0, dtype=np.int32)
        self.last_gain = 0
        """The generation of the last gain that counts against a stall."""
        self._least_gain = least_gain
        self._best_score = self._score_at_last_gain = (math.inf, math.inf)
        self._feasible_costs: list[tuple[float, float]] = []

    @property
    def feasible(self) -> bool:
        return self._best_score[0] == 0

    def record(self, islands: Sequence[Island]) -> None:
        for ranked in (island.population for island in islands):
            if ranked.first_score < self._best_score:
                self._best_score, self.best_genome = ranked.first_score, ranked.genomes[0]
        gains = [gain for island in islands for gain in island.gains]
        for gain in sorted(gains, key=lambda gain: (gain.generation, gain.score)):
            violation, cost = gain.score
            if (violation, cost + self._least_gain * abs(cost)) < self._score_at_last_gain:
                self._score_at_last_gain, self.last_gain = gain.score, gain.generation
            if violation == 0:
                self._feasible_costs.append((gain.seconds, cost))

    def trace(self, sense: str, elapsed: float) -> list[tuple[float, float]]:
        """(seconds, objective) each time the best feasible design improved."""
        sign = 1 if sense == "min" else -1
        trace, best = [], math.inf
        for seconds, cost in sorted(self._feasible_costs):
            if cost + 1e-12 * abs(cost) < best:
                best = cost
                trace.append((min(seconds, elapsed), sign * cost))
        return trace
