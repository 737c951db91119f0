"""The median as a flow formulation in which each origin's flow leaves from its own hub.

    minimise  Σ access[i,k]·z[i,k] + Σ α·d[k,m]·y[i,k,m]
    (1)  Σ_k z[i,k] = 1,   z[i,k] ≤ z[k,k],   Σ_k z[k,k] = p
    (2)  Σ_m y[i,k,m] = O_i·z[i,k]           all of origin i's flow starts at its hub
    (3)  Σ_k y[i,k,m] = Σ_j w[i,j]·z[j,m]    and takes one leg to each destination's hub

The textbook formulation only conserves flow, so where distances break the triangle inequality it
detours through other nodes and reports a cost that no design has.
"""

import numpy as np

from hubtasks.linear import LinearProgramme
from hubtasks.models.median.costs import costs_of
from hubtasks.models.median.problem import MedianProblem
from hubtasks.outcome import Outcome
from hubtasks.proof import ProofOptions

MOST_FLOW_VARIABLES = 2_000_000


def solve(problem: MedianProblem, options: ProofOptions) -> Outcome:
    start = options.start_design(problem)
    if problem.n * int(problem.candidates.sum()) ** 2 > MOST_FLOW_VARIABLES:
        return Outcome(start, message="The MIP is too large to build: use method 'exact'.")
    programme = LinearProgramme()
    allowed = np.broadcast_to(problem.candidates, (problem.n, problem.n))
    z = programme.variables(allowed, costs_of(problem).access, integer=True)
    add_single_allocation(programme, z, problem.p)
    y, share = _add_transfers(programme, z, problem)

    designs = [] if start is None else [start]
    hint, typical = None, 0.0
    if start is not None:
        hint = _as_values(programme, z, y, share, start["hub_of"])
        typical = problem.evaluate(start).objective
    solution = programme.solve(options.clock, options.solver, options.threads, hint, typical)
    if solution.values is not None:
        designs.append({"hub_of": np.where(z >= 0, solution.values[z], -1).argmax(axis=1)})
    best = min(designs, key=lambda design: problem.evaluate(design).objective, default=None)
    return Outcome(best, float(np.fmax(solution.bound, 0.0)))


def add_single_allocation(programme: LinearProgramme, z: np.ndarray, p: int) -> None:
    n = len(z)
    programme.constrain((n,), (1, z), lower=1, upper=1)
    programme.constrain((n, n), (1, z), (-1, z.diagonal()[None, :]), upper=0)
    programme.constrain((), (1, z.diagonal()), lower=p, upper=p)


def _add_transfers(
    programme: LinearProgramme, z: np.ndarray, problem: MedianProblem
) -> tuple[np.ndarray, np.ndarray]:
    """y is held as a share of its origin's outflow, which keeps the matrix well scaled."""
    n, w, sites = problem.n, problem.network.flow.copy(), problem.candidates
    np.fill_diagonal(w, 0)
    outflow = w.sum(axis=1)
    sends = outflow > 0
    share = w / np.where(sends, outflow, 1)[:, None]
    unit_cost = problem.cost_scale * problem.alpha * problem.network.distance
    y = programme.variables(
        sends[:, None, None] & sites[:, None] & sites, outflow[:, None, None] * unit_cost
    )
    programme.constrain((n, n), (1, y), (-1.0 * sends[:, None], z), lower=0, upper=0)
    arriving = (-share[:, None, :], z.T[None])
    programme.constrain((n, n), (1, y.transpose(0, 2, 1)), arriving, lower=0, upper=0)
    return y, share


def _as_values(
    programme: LinearProgramme, z: np.ndarray, y: np.ndarray, share: np.ndarray, hub_of: np.ndarray
) -> np.ndarray:
    values = np.zeros(programme.size)
    values[z[np.arange(len(z)), hub_of]] = 1
    i, j = np.nonzero(share)
    np.add.at(values, y[i, hub_of[i], hub_of[j]], share[i, j])
    return np.minimum(values, 1)
