"""The GA's settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from hubtasks.parameters import CHANCE, Choice, Integer, Parameter
from instances.errors import InputError


@dataclass(frozen=True)
class GaSettings:
    islands: int = 4
    population: int = 10
    topology: str = "ring"
    interval: int = 5
    migrants: int = 1
    generations: int = 1000
    stall: int = 20
    crossover: float = 0.8
    mutation: float = 0.6
    tournament: float = 1.0
    diversity: float = 0.02
    placement: str = "auto"

    # The rest are for the papers' own GAs and for warm starts; users do not set them.
    uniform_parents: bool = False
    survival: Literal["diverse", "best", "elite"] = "diverse"
    elites: int = 1
    mutate_only_uncrossed: bool = False
    least_gain: float = 1e-12
    """A smaller relative gain does not reset the stall count."""
    finish: bool = True
    """Whether the best genome goes through `Search.finish`, or is only decoded."""

    def check_stops(self, method: str, time_limit: float) -> None:
        if not self.generations and not self.stall and math.isinf(time_limit):
            raise InputError(
                f"{method}.generations and {method}.stall are both 0, so a time_limit is needed."
            )


_PARAMETERS = (
    Parameter("islands", "populations that evolve apart", Integer(1, 1024)),
    Parameter("population", "designs on each island", Integer(2, 10_000)),
    Parameter("topology", "ring, complete or none", Choice(("ring", "complete", "none"))),
    Parameter("interval", "generations between migrations", Integer(1)),
    Parameter("migrants", "best designs sent along each link", Integer(0)),
    Parameter("generations", "stop after this many; 0 for no limit", Integer(0)),
    Parameter("stall", "stop after this many generations without gain; 0 for never", Integer(0)),
    Parameter("crossover", "chance that a child has two parents", CHANCE),
    Parameter("mutation", "chance that a child mutates", CHANCE),
    Parameter("tournament", "chance that a parent is picked by tournament, not roulette", CHANCE),
    Parameter("diversity", "share of genes in which survivors should differ", CHANCE),
    Parameter(
        "placement",
        "where islands run: auto, process or workers",
        Choice(("auto", "process", "workers")),
    ),
)
_OPEN_TO_PAPERS = ("population", "generations", "stall", "crossover", "mutation")


def ga_parameters(models_defaults: Mapping[str, Any]) -> tuple[Parameter, ...]:
    defaults = GaSettings(**models_defaults)
    return tuple(
        replace(parameter, name=f"ga.{parameter.name}", default=getattr(defaults, parameter.name))
        for parameter in _PARAMETERS
    )


def paper_parameters() -> tuple[Parameter, ...]:
    return tuple(
        replace(parameter, name=f"paper.{parameter.name}", rule="the paper's own")
        for parameter in _PARAMETERS
        if parameter.name in _OPEN_TO_PAPERS
    )
