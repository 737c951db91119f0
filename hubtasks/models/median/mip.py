"""The median as a flow formulation in which each origin's flow leaves from its own hub.

    minimise  Σ access[i,k]·z[i,k] + Σ α·d[k,m]·y[i,k,m]
    (1)  Σ_k z[i,k] = 1,   z[i,k] ≤ z[k,k],   Σ_k z[k,k] = p
    (2)  Σ_m y[i,k,m] = O_i·z[i,k]           all of origin i's flow starts at its hub
    (3)  Σ_k y[i,k,m] = Σ_j w[i,j]·z[j,m]    and takes one leg to each destination's hub

The textbook formulation only conserves flow, so where distances break the triangle inequality it
detours through other nodes and reports a cost that no design has.
"""

from collections.abc import Callable

import numpy as np

from hubtasks.linear import LinearProgramme
from hubtasks.method import Outcome, Run
from hubtasks.models.median.costs import costs_of
from hubtasks.models.median.problem import MedianProblem

MOST_FLOW_VARIABLES = 2_000_000
WIDEST_FLOW_RATIO = 1e3


def solve(problem: MedianProblem, run: Run) -> Outcome:
    start = run.start_design(problem)
    if problem.n * int(problem.candidates.sum()) ** 2 > MOST_FLOW_VARIABLES:
        return Outcome(start, message="The MIP is too large to build: use method 'exact'.")
    programme = LinearProgramme()
    allowed = np.broadcast_to(problem.candidates, (problem.n, problem.n))
    z = programme.variables(allowed, costs_of(problem).access, integer=True)
    add_single_allocation(programme, z, problem.p)
    values_of = _add_transfers(programme, z, problem)

    designs = [] if start is None else [start]
    hint, typical = None, 0.0
    if start is not None:
        hint = values_of(start["hub_of"])
        typical = problem.evaluate(start).objective
    solution = programme.solve(run.clock, run.solver, run.threads, hint, typical)
    if solution.values is not None:
        designs.append({"hub_of": np.where(z >= 0, solution.values[z], -1).argmax(axis=1)})
    best = min(designs, key=lambda design: problem.evaluate(design).objective, default=None)
    return Outcome(best, float(np.fmax(solution.bound, 0.0)))


def add_single_allocation(programme: LinearProgramme, z: np.ndarray, p: int) -> None:
    n = len(z)
    programme.constrain((n,), (1, z), lower=1, upper=1)
    programme.constrain((n, n), (1, z), (-1, z.diagonal()[None, :]), upper=0)
    programme.constrain((), (1, z.diagonal()), lower=p, upper=p)


def _commodities(flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each commodity's origin, and its flow to each node.

    An origin's flows are one commodity unless their sizes differ widely: solvers take a tiny
    coefficient for zero, and then prove a bound that is false.
    """
    origin, destination = np.nonzero((flow > 0) & ~np.eye(len(flow), dtype=bool))
    amount = flow[origin, destination]
    largest = np.zeros(len(flow))
    np.maximum.at(largest, origin, amount)
    band = ((np.log(largest[origin]) - np.log(amount)) / np.log(WIDEST_FLOW_RATIO)).astype(int)
    keys, commodity = np.unique(band * len(flow) + origin, return_inverse=True)
    flows = np.zeros((len(keys), len(flow)))
    flows[commodity, destination] = amount
    return keys % len(flow), flows


def _add_transfers(
    programme: LinearProgramme, z: np.ndarray, problem: MedianProblem
) -> Callable[[np.ndarray], np.ndarray]:
    """y is a share of its commodity. Returns a function from `hub_of` to all variables' values."""
    origin, flows = _commodities(problem.network.flow)
    total, sites = flows.sum(axis=1), problem.candidates
    share, rows = flows / total[:, None], flows.shape
    unit_cost = problem.cost_scale * problem.alpha * problem.network.distance
    legs = np.broadcast_to(sites[:, None] & sites, (*rows, problem.n))
    y = programme.variables(legs, total[:, None, None] * unit_cost)
    programme.constrain(rows, (1, y), (-1, z[origin]), lower=0, upper=0)
    arriving = (-share[:, None, :], z.T[None])
    programme.constrain(rows, (1, y.transpose(0, 2, 1)), arriving, lower=0, upper=0)

    def values_of(hub_of: np.ndarray) -> np.ndarray:
        values = np.zeros(programme.size)
        values[z[np.arange(problem.n), hub_of]] = 1
        commodity, j = np.nonzero(share)
        np.add.at(values, y[commodity, hub_of[origin[commodity]], hub_of[j]], share[commodity, j])
        return np.minimum(values, 1)

    return values_of
