"""Multimodal low-emission hubs."""

from hubtasks.model import Model
from hubtasks.models.green.parameters import PARAMETERS
from hubtasks.models.green.problem import GreenProblem

MODEL = Model(
    name="green",
    summary="p hubs and a vehicle for each link, with the least emission within fuzzy deadlines",
    parameters=PARAMETERS,
    problem=GreenProblem,
    methods={"exact": "exact", "mip": "mip", "ga": "search", "paper": "paper"},
)
