"""The median's parameters and evaluator."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hubtasks.parameters import ALPHA, INSTANCE_SEED, SITES, Number, P, Parameter
from hubtasks.problem import Design, Evaluation, Problem, allocation_violations
from instances.network import Network

_OWN = "the network's own, else 1"
PARAMETERS = (
    P,
    ALPHA,
    Parameter("collection", "factor on the leg from a node to its hub", Number(), rule=_OWN),
    Parameter("distribution", "factor on the leg from a hub to a node", Number(), rule=_OWN),
    Parameter("cost_scale", "factor on the whole cost", Number(positive=True), rule=_OWN),
    *SITES,
    INSTANCE_SEED,
)


class MedianProblem(Problem):
    """O'Kelly (1987); Ernst and Krishnamoorthy (1996). Choose a hub h(i) for each node to

    minimise  cost_scale · Σ w[i,j] (collection·d[i,h(i)] + α·d[h(i),h(j)]
                                     + distribution·d[h(j),j])                        (1)
    such that h(h(i)) = h(i), and h takes exactly p values, all of them candidates.   (2)
    """

    def __init__(self, network: Network, values: Mapping[str, Any]) -> None:
        super().__init__(network, values)
        self.p = self.checked_p(values["p"])
        self.alpha: float = values["alpha"]
        self.collection = self._factor("collection", values)
        self.distribution = self._factor("distribution", values)
        self.cost_scale = self._factor("cost_scale", values)

    def _factor(self, name: str, values: Mapping[str, Any]) -> float:
        if values[name] is not None:
            return float(values[name])
        self.derived[name] = factor = float(self.network.factors.get(name, 1.0))
        return factor

    def evaluate(self, design: Design) -> Evaluation:
        if violations := allocation_violations(self, design["hub_of"], self.p):
            return Evaluation(math.nan, violations=violations)
        w, d = self.cost_scale * self.network.flow, self.network.distance
        h, nodes = np.asarray(design["hub_of"]), np.arange(self.n)
        terms = {
            "collection": self.collection * (w * d[nodes, h][:, None]).sum(),
            "transfer": self.alpha * (w * d[np.ix_(h, h)]).sum(),
            "distribution": self.distribution * (w * d[h, nodes][None, :]).sum(),
        }
        return Evaluation(sum(terms.values()), terms)
