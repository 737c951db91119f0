"""The methods of the median and fixed-charge models, which choose an engine by `allocation`.

An engine is imported on first use, so that one kind of allocation never loads the other's kernels.
"""

from hubtasks.builtin_methods import FORMULATION, exact_method, imported, island_ga, mip_method
from hubtasks.ga.search import Search
from hubtasks.method import Outcome, Run
from hubtasks.models.median.problem import MedianProblem

METHODS = (
    exact_method("hubtasks.models.median.methods:prove"),
    mip_method("hubtasks.models.median.mip:solve", FORMULATION),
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
    outcome: Outcome = imported(_PROOFS[problem.allocation])(problem, run)
    return outcome


def search_for(problem: MedianProblem) -> Search:
    """The GA's operators for the problem's kind of allocation."""
    search: Search = imported(_SEARCHES[problem.allocation])(problem)
    return search
