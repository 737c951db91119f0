"""The routes of a single allocation, timed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hubtasks.parameters import Flag, Parameter
from hubtasks.problem import Problem
from instances.network import Network

ROUND_TRIP = Parameter("round_trip", "count each node's route to its hub and back", Flag(), True)
ROUNDING = 1e-12
"""Above the share by which a route's time can change when its legs are added in another order."""
_REMOTE_ORIGINS = 6


class Route(NamedTuple):
    time: float
    origin: int
    destination: int


class RadiusProblem(Problem):
    """The route from i to j takes t[i,h(i)] + α·t[h(i),h(j)] + t[h(j),j]."""

    def __init__(self, network: Network, values: Mapping[str, Any]) -> None:
        super().__init__(network, values)
        self.alpha: float = values["alpha"]
        self.round_trip: bool = values["round_trip"]

    def longest_route(self, hub_of: Any) -> Route:
        t, h, nodes = self.network.time, np.asarray(hub_of), np.arange(self.n)
        # The solvers add the legs in this order too, so that all agree to the last bit.
        routes = (t[nodes, h][:, None] + t[h, nodes][None, :]) + self.alpha * t[np.ix_(h, h)]
        if not self.round_trip:
            np.fill_diagonal(routes, 0)
        origin, destination = divmod(int(routes.argmax()), self.n)
        return Route(float(routes[origin, destination]), origin, destination)

    def unavoidable_route(self) -> Route:
        """A route that takes at least this long whichever hubs it uses."""
        t, sites = self.network.time, self.candidates
        collection, trunk, delivery = t[:, sites], self.alpha * t[np.ix_(sites, sites)], t[sites]
        remote = np.argsort(-t.max(axis=1), kind="stable")[:_REMOTE_ORIGINS]
        found = []
        for origin in {*remote.tolist(), int(collection.min(axis=1).argmax())}:
            at_last_hub = (collection[origin][:, None] + trunk).min(axis=0)
            quickest = (at_last_hub[:, None] + delivery).min(axis=0)
            quickest[origin] = self.round_trip * (collection[origin] + delivery[:, origin]).min()
            found.append(Route(quickest.max() * (1 - ROUNDING), origin, int(quickest.argmax())))
        return max(found)
