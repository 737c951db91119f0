"""Statistics of a store's results.

Each function takes a model's node of `open_results`, or `cube(tree)`, or a selection from either.
References come from the cells that it is given: select instances before, and methods after.
"""

from hubgrid.analysis.confidence import highest_feasible, price_of_confidence
from hubgrid.analysis.designs import best_designs
from hubgrid.analysis.frequency import hub_frequency
from hubgrid.analysis.gap import gaps
from hubgrid.analysis.kept import regret
from hubgrid.analysis.known import with_known
from hubgrid.analysis.profiles import performance_profile, share_within
from hubgrid.analysis.references import ContradictionWarning, reference
from hubgrid.analysis.refuted import contradictions
from hubgrid.analysis.seeds import over_seeds
from hubgrid.analysis.significance import compare
from hubgrid.analysis.stability import stable_ranges
from hubgrid.analysis.summary import table
from hubgrid.analysis.target import time_to_target

__all__ = [
    "ContradictionWarning",
    "best_designs",
    "compare",
    "contradictions",
    "gaps",
    "highest_feasible",
    "hub_frequency",
    "over_seeds",
    "performance_profile",
    "price_of_confidence",
    "reference",
    "regret",
    "share_within",
    "stable_ranges",
    "table",
    "time_to_target",
    "with_known",
]
