"""The problem's data in the form that the kernels work on."""

from typing import NamedTuple

import numpy as np

from hubtasks.models.reliable.problem import ReliableProblem
from hubtasks.tolerances import loosened

NO_ROAD = 1e250
"""Stands for an infinite distance, so that a state with no chance costs 0 and not NaN."""
PROHIBITIVE = 1e100
"""A cost from here up has a leg with no road in it."""
_LEAST_FACTOR = 1e-55
"""Stands for a factor of 0 where roads are missing, so that those legs stay prohibitive."""


class Rates(NamedTuple):
    """The factors on distance, and the other scalars of the cost."""

    alpha: float
    direct: float
    emergency: float
    disruption: float
    fee: float
    """The emergency fee, already weighted."""
    least_weight: float
    """No flow's states weigh less than this together; it is 1 unless disruption is below 1."""


class Costs(NamedTuple):
    """All that routing depends on."""

    flow: np.ndarray
    distance: np.ndarray
    failure: np.ndarray
    rates: Rates


class Sites(NamedTuple):
    """What it means for each node to be a hub. The limits are loosened."""

    allowed: np.ndarray
    required: np.ndarray
    fixed: np.ndarray
    exposure: np.ndarray
    """The weighted, expected cost of repair and lost flow, which fortifying saves."""
    price: np.ndarray
    capacity: np.ndarray
    budget: float

    def cost(self, hubs: np.ndarray, fortified: np.ndarray) -> float:
        return float(self.fixed[hubs].sum() + self.exposure[hubs] @ ~fortified)

    def afford(self, hubs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Which slots are fortified if the wanted ones are, in order, while the budget allows."""
        fortified, spent = np.zeros(len(hubs), dtype=bool), 0.0
        for slot, price in zip(wanted.tolist(), self.price[hubs[wanted]].tolist(), strict=True):
            if spent + price <= self.budget:
                fortified[slot], spent = True, spent + price
        return fortified


def costs_of(problem: ReliableProblem) -> Costs:
    rho = problem.disruption_weight
    undisturbed = (1 - float(problem.failure[problem.eligible].max())) ** 2
    least = _LEAST_FACTOR if np.isinf(problem.network.distance).any() else 0.0
    rates = Rates(
        max(least, problem.alpha),
        max(least, problem.direct_factor),
        max(least, problem.emergency_factor),
        max(least, rho),
        rho * problem.emergency_fee,
        min(1.0, undisturbed + rho * (1 - undisturbed)),
    )
    arrays = (problem.flow, np.minimum(problem.network.distance, NO_ROAD), problem.failure)
    flow, distance, failure = (np.array(array, order="C") for array in arrays)
    return Costs(flow, distance, failure, rates)


def sites_of(problem: ReliableProblem) -> Sites:
    exposure = problem.disruption_weight * problem.failure * (problem.repair_cost + problem.lost)
    return Sites(
        problem.sites,
        problem.required,
        problem.fixed_cost,
        exposure,
        problem.price,
        loosened(problem.capacity),
        loosened(problem.budget),
    )


def with_missing_roads(overload: float, cost: float) -> tuple[float, float]:
    """A GA's score, in which the use of legs that have no road counts as a violation."""
    return (overload + cost / NO_ROAD, PROHIBITIVE) if cost >= PROHIBITIVE else (overload, cost)
