"""Fuzzy hub covering."""

from hubtasks.builtin_methods import exact, island_ga, mip, paper_ga
from hubtasks.model import Model
from hubtasks.models.covering.problem import PARAMETERS, CoveringProblem

MODEL = Model(
    name="covering",
    summary="the fewest hubs that keep every route within a fuzzy radius",
    parameters=PARAMETERS,
    problem=CoveringProblem,
    methods=(
        exact("hubtasks.models.covering.exact:solve"),
        mip("hubtasks.models.covering.mip:solve"),
        island_ga("hubtasks.models.covering.search:CoveringSearch"),
        paper_ga(
            "hubtasks.models.covering.paper:PaperSearch", "hubtasks.models.covering.paper:settings"
        ),
    ),
)
