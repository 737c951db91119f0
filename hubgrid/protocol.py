"""The full form of a model or a method: the protocol that the built-in ones follow.

Pass a `Model` to `hubgrid.model`, or a `Method` to `hubgrid.method`, to register it.
"""

from hubtasks import (
    ALPHA,
    SITES,
    Choice,
    Flag,
    Incumbent,
    Integer,
    Method,
    Model,
    Number,
    Outcome,
    P,
    Parameter,
    PerNode,
    PerPair,
    Problem,
    Run,
    Search,
    allocation_violations,
    exact_method,
    island_ga,
)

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
