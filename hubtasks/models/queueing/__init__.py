"""Congested servers and lost demand."""

from hubtasks.model import Model
from hubtasks.models.queueing.problem import PARAMETERS, QueueingProblem, sense_of

MODEL = Model(
    name="queueing",
    summary="p congested servers with the most profit, or the least lost to queues",
    parameters=PARAMETERS,
    problem=QueueingProblem,
    methods={"exact": "exact", "ga": "search", "paper": "paper"},
    ga_defaults={"generations": 100},
    sense=sense_of,
)
