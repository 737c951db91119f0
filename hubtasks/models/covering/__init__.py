"""Fuzzy hub covering."""

from hubtasks.model import Model
from hubtasks.models.covering.problem import PARAMETERS, CoveringProblem

MODEL = Model(
    name="covering",
    summary="the fewest hubs that keep every route within a fuzzy radius",
    parameters=PARAMETERS,
    problem=CoveringProblem,
    methods={"exact": "exact", "mip": "mip", "ga": "search", "paper": "paper"},
)
