"""The single-allocation p-hub median."""

from hubtasks.model import Model
from hubtasks.models.median.problem import PARAMETERS, MedianProblem

MODEL = Model(
    name="median",
    summary="p hubs with the least total transport cost",
    parameters=PARAMETERS,
    problem=MedianProblem,
    methods={"exact": "exact", "mip": "mip", "ga": "search"},
    ga_defaults={"stall": 50},
)
