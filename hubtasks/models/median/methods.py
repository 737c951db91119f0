"""The methods of the median and fixed-charge models, which choose an engine by `allocation`.

An engine is imported on first use, so that one kind of allocation never loads the other's kernels.
"""

import pkgutil
from typing import Any

from hubtasks.builtin_methods import exact_method, island_ga, mip_method
from hubtasks.clock import off_the_clock
from hubtasks.ga.search import Search
from hubtasks.method import Outcome, Run
from hubtasks.models.median.problem import MedianProblem

METHODS = (
    exact_method("hubtasks.models.median.methods:prove"),
    mip_method("hubtasks.models.median.mip:solve"),
    island_ga("hubtasks.models.median.methods:search_for", stall=50),
)

_PROOFS = {
    "single": "hubtasks.engines.single_allocation.exact:solve",
    "multiple": "hubtasks.engines.multiple_allocation.exact:solve",
}
_SEARCHES = {
    "single": "hubtasks.engines.single_allocation.search:SingleAllocationSearch",
    "multiple": "hubtasks.engines.multiple_allocation.search:MultipleAllocationSearch",
}


def prove(problem: MedianProblem, run: Run) -> Outcome:
    """Run the branch and bound of the problem's kind of allocation."""
    outcome: Outcome = _imported(_PROOFS[problem.allocation])(problem, run)
    return outcome


def search_for(problem: MedianProblem) -> Search:
    """The GA's operators for the problem's kind of allocation."""
    search: Search = _imported(_SEARCHES[problem.allocation])(problem)
    return search


def _imported(name: str) -> Any:
    with off_the_clock():
        return pkgutil.resolve_name(name)
