"""Three tiers, several commodities, road and air."""

from hubtasks.builtin_methods import exact_method, island_ga, mip_method
from hubtasks.model import Model
from hubtasks.models.hierarchical.parameters import PARAMETERS
from hubtasks.models.hierarchical.problem import HierarchicalProblem

MODEL = Model(
    name="hierarchical",
    summary="hubs under central hubs, linked by road or air, with the least cost and lateness",
    parameters=PARAMETERS,
    problem=HierarchicalProblem,
    methods=(
        exact_method("hubtasks.engines.multimodal.exact:solve"),
        mip_method("hubtasks.engines.multimodal.mip:solve"),
        island_ga("hubtasks.engines.multimodal.search:MultimodalSearch"),
    ),
)
