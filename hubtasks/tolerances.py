"""The tolerances that every model and method shares."""

from typing import Any

OPTIMAL_GAP = 1e-6
"""A design is optimal when a valid bound lies within this share of its objective."""

CLOSING_GAP = OPTIMAL_GAP / 10
"""A proof closes a branch that could improve on its incumbent by at most this share."""

LIMIT_SLACK = 1e-9
"""A limit holds when it is passed by at most this share, so that rounding never decides."""


def loosened(limit: Any) -> Any:
    """The number to compare with, in evaluators and solvers alike: `x <= loosened(limit)`."""
    return limit + LIMIT_SLACK * abs(limit)
