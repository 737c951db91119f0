"""The single-allocation p-hub center."""

from hubtasks.model import Model
from hubtasks.models.center.problem import PARAMETERS, CenterProblem

MODEL = Model(
    name="center",
    summary="p hubs with the shortest longest route",
    parameters=PARAMETERS,
    problem=CenterProblem,
    methods={"exact": "exact", "mip": "mip", "ga": "search"},
)
