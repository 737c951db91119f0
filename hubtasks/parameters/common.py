"""Parameters that several models share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hubtasks.parameters.arrays import NodeSet
from hubtasks.parameters.parameter import Parameter
from hubtasks.parameters.scalars import CHANCE, Integer
from instances.errors import NotApplicableError

P = Parameter("p", "number of hubs", Integer(1), 3)
ALPHA = Parameter("alpha", "discount on the leg between hubs", CHANCE, 0.75)
CANDIDATES = Parameter("candidates", "nodes that may be chosen", NodeSet(), rule="all nodes")
INSTANCE_SEED = Parameter(
    "instance_seed", "seed of the `random` network and of random defaults", Integer(0), 0
)


def checked_p(values: Mapping[str, Any], candidates: np.ndarray) -> int:
    p, available = int(values["p"]), int(candidates.sum())
    if p > available:
        what = "nodes" if candidates.all() else "candidates"
        raise NotApplicableError(f"p = {p} is more than the {available} {what}.")
    return p
