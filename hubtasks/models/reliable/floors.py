"""Lower bounds on every design with a given set of hubs, and on every design at all.

Whatever fails, a flow takes some path through one or two of the hubs, or the emergency carrier.
So it pays at least for the shortest of those, as if allocation were multiple.
"""

import numpy as np

from hubtasks.clock import Clock
from hubtasks.compiled import kernel
from hubtasks.models.reliable.costs import Costs, Sites


class Floors:
    def __init__(self, costs: Costs, sites: Sites) -> None:
        self.costs, self.sites = costs, sites
        # Both ways side by side, so that the innermost loop reads along rows.
        self._flow = np.array([costs.flow, costs.flow.T])
        self._distance = np.array([costs.distance, costs.distance.T])

    def routing(self, sets: np.ndarray) -> np.ndarray:
        """For each row of hubs, a bound on the cost of all flows."""
        rates = self.costs.rates
        factors = (rates.alpha, rates.direct, rates.emergency, rates.least_weight)
        return _routing_floors(self._flow, self._distance, factors, sets)

    def siting(self, sets: np.ndarray) -> np.ndarray:
        """For each row of hubs, a bound on the fixed costs and the exposure that is left."""
        sites = self.sites
        affordable = np.sort(sites.price[sets]).cumsum(axis=1) <= sites.budget
        exposure = np.sort(sites.exposure[sets])[:, ::-1] * ~affordable
        return np.asarray(sites.fixed[sets].sum(axis=1) + exposure.sum(axis=1))

    def overall(self, p: int, clock: Clock) -> float:
        """As if every site were open. Origins that the clock leaves no time for count nothing."""
        (w, d, _, rates), sites = self.costs, self.sites
        hubs = np.flatnonzero(sites.allowed)
        trunk, delivery = rates.alpha * d[np.ix_(hubs, hubs)], d[hubs]
        total = np.sort(sites.fixed[hubs])[:p].sum()
        for i in range(len(w)):
            if clock.expired:
                break
            to_hub = (d[i, hubs, None] + trunk).min(axis=0)
            length = np.minimum((to_hub[:, None] + delivery).min(axis=0), rates.emergency * d[i])
            total += w[i] @ np.minimum(rates.least_weight * length, rates.direct * d[i])
        return float(total)


@kernel(fast=True)
def _routing_floors(
    w: np.ndarray, d: np.ndarray, factors: tuple[float, float, float, float], sets: np.ndarray
) -> np.ndarray:
    alpha, direct_factor, emergency_factor, least_weight = factors
    n, floors = w.shape[1], np.empty(len(sets))
    length, barred = np.empty((2, n)), np.zeros(n)
    for row in range(len(sets)):
        hubs, total = sets[row], 0.0
        for hub in hubs:
            barred[hub] = np.inf
        for i in range(n):
            for way in range(2):
                for j in range(i):
                    length[way, j] = emergency_factor * d[way, i, j]
                for far in hubs:
                    to_far = np.inf
                    for near in hubs:
                        to_far = min(to_far, d[way, i, near] + alpha * d[way, near, far])
                    for j in range(i):
                        length[way, j] = min(length[way, j], to_far + d[way, far, j])
            for j in range(i):
                through_hubs = w[0, i, j] * length[0, j] + w[1, i, j] * length[1, j]
                direct = direct_factor * (w[0, i, j] * d[0, i, j] + w[1, i, j] * d[1, i, j])
                total += min(least_weight * through_hubs, direct + barred[i] + barred[j])
        for hub in hubs:
            barred[hub] = 0.0
        floors[row] = total
    return floors
