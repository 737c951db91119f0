"""Hubs that fail, with backups, fortification and direct links."""

from hubtasks.model import Model
from hubtasks.models.reliable.parameters import PARAMETERS
from hubtasks.models.reliable.problem import ReliableProblem

MODEL = Model(
    name="reliable",
    summary="p hubs that may fail, with backups, fortification and direct links",
    parameters=PARAMETERS,
    problem=ReliableProblem,
    methods={"exact": "exact", "mip": "mip", "ga": "search", "paper": "paper"},
    # Good sets of hubs lie far apart, so each island keeps designs that differ in half their nodes.
    ga_defaults={"diversity": 0.25},
)
