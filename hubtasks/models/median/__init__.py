"""The single-allocation p-hub median."""

from hubtasks.builtin_methods import exact_method, island_ga, mip_method
from hubtasks.model import Model
from hubtasks.models.median.problem import PARAMETERS, MedianProblem

MODEL = Model(
    name="median",
    summary="p hubs with the least total transport cost",
    parameters=PARAMETERS,
    problem=MedianProblem,
    methods=(
        exact_method("hubtasks.models.median.exact:solve"),
        mip_method("hubtasks.models.median.mip:solve"),
        island_ga("hubtasks.models.median.search:MedianSearch", stall=50),
    ),
)
