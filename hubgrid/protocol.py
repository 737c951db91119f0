"""The full form of a model or a method: the protocol that the built-in ones follow.

Pass a `Model` to `hubgrid.model`, or a `Method` to `hubgrid.method`, to register it.
"""

from hubtasks.builtin_methods import exact_method, island_ga
from hubtasks.ga.search import Search
from hubtasks.incumbent import Incumbent
from hubtasks.method import Method, Outcome, Run
from hubtasks.model import Model
from hubtasks.parameters import (
    ALPHA,
    SITES,
    Choice,
    Flag,
    Integer,
    Number,
    P,
    Parameter,
    PerNode,
    PerPair,
)
from hubtasks.problem import Problem, allocation_violations

__all__ = [
    "ALPHA",
    "SITES",
    "Choice",
    "Flag",
    "Incumbent",
    "Integer",
    "Method",
    "Model",
    "Number",
    "Outcome",
    "P",
    "Parameter",
    "PerNode",
    "PerPair",
    "Problem",
    "Run",
    "Search",
    "allocation_violations",
    "exact_method",
    "island_ga",
]
