"""Three tiers, several commodities, road and air."""

from hubtasks.model import Model
from hubtasks.models.hierarchical.parameters import PARAMETERS
from hubtasks.models.hierarchical.problem import HierarchicalProblem

MODEL = Model(
    name="hierarchical",
    summary="hubs under central hubs, linked by road or air, with the least cost and lateness",
    parameters=PARAMETERS,
    problem=HierarchicalProblem,
    methods={"exact": "exact", "mip": "mip", "ga": "search"},
)
