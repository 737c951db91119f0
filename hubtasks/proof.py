"""What a proving method (`exact` or `mip`) is given beside its problem."""

from dataclasses import dataclass, field, replace
from typing import Any

from hubtasks.clock import Clock
from hubtasks.ga.engine import evolve
from hubtasks.ga.settings import GaSettings
from hubtasks.model import Model
from hubtasks.problem import Design, Problem


@dataclass(frozen=True)
class ProofOptions:
    model: Model
    clock: Clock = field(default_factory=Clock)
    solver: str = "auto"
    threads: int = 1
    warm_start: bool = True

    def start_design(self, problem: Problem, share: float = 0.25, **ga: Any) -> Design | None:
        """A feasible design from a short GA run, in at most `share` of the time left.

        Its seed is fixed, so a proving method gives the same answer at every seed.
        """
        if not self.warm_start:
            return None
        settings = replace(GaSettings(islands=1, population=8, interval=2, stall=6), **ga)
        design = evolve(self.model, "ga", problem, settings, 0, self.clock.part(share)).design
        return design if design is not None and problem.evaluate(design).feasible else None
