"""The problem's data in the form that the kernels work on."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hubtasks.tolerances import loosened

if TYPE_CHECKING:
    from hubtasks.models.reliable.problem import ReliableProblem


class Rates(NamedTuple):
    alpha: float
    direct: float
    emergency: float
    disruption: float
    fee: float
    """The emergency fee, already weighted."""
    least_weight: float
    """No flow's states weigh less than this together; it is 1 unless disruption is below 1."""


class Costs(NamedTuple):
    flow: np.ndarray
    distance: np.ndarray
    failure: np.ndarray
    rates: Rates


class Sites(NamedTuple):
    """What it means for each node to be a hub. The limits are loosened."""

    allowed: np.ndarray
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


def costs_of(problem: "ReliableProblem") -> Costs:
    rho = problem.disruption_weight
    undisturbed = (1 - float(problem.failure[problem.candidates].max())) ** 2
    rates = Rates(
        problem.alpha,
        problem.direct_factor,
        problem.emergency_factor,
        rho,
        rho * problem.emergency_fee,
        min(1.0, undisturbed + rho * (1 - undisturbed)),
    )
    arrays = (problem.flow, problem.network.distance, problem.failure)
    flow, distance, failure = (np.array(array, order="C") for array in arrays)
    return Costs(flow, distance, failure, rates)


def sites_of(problem: "ReliableProblem") -> Sites:
    exposure = problem.disruption_weight * problem.failure * (problem.repair_cost + problem.lost)
    return Sites(
        problem.sites,
        problem.fixed_cost,
        exposure,
        problem.price,
        loosened(problem.capacity),
        loosened(problem.budget),
    )
