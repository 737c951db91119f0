"""The single-allocation p-hub center."""

from hubtasks.builtin_methods import exact, island_ga, mip
from hubtasks.model import Model
from hubtasks.models.center.problem import PARAMETERS, CenterProblem

MODEL = Model(
    name="center",
    summary="p hubs with the shortest longest route",
    parameters=PARAMETERS,
    problem=CenterProblem,
    methods=(
        exact("hubtasks.models.center.exact:solve"),
        mip("hubtasks.models.center.mip:solve"),
        island_ga("hubtasks.models.center.search:CenterSearch"),
    ),
)
