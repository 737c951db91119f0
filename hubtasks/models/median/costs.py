"""The median's cost in the form that its methods work on."""

from typing import NamedTuple

import numpy as np

from hubtasks.models.median.problem import MedianProblem


class Costs(NamedTuple):
    """cost = Σ_i access[i, h(i)] + Σ over layers s, Σ_ij weight[s,i,j]·length[s, h(i), h(j)] / 2.

    Symmetric distances need one layer, which holds both directions of a pair's flow. Otherwise
    layer 0 is the flow out of i and layer 1, its transpose, the flow into i.
    """

    access: np.ndarray
    weight: np.ndarray
    length: np.ndarray
    candidates: np.ndarray
    p: int
    access_by_hub: np.ndarray
    """`access` transposed: on large networks, reading a column misses the cache at every node."""


def costs_of(problem: MedianProblem) -> Costs:
    w, d = problem.cost_scale * problem.network.flow, problem.network.distance
    access = problem.collection * w.sum(1)[:, None] * d
    access += problem.distribution * w.sum(0)[:, None] * d.T
    transfer = problem.alpha * w
    np.fill_diagonal(transfer, 0)
    if np.array_equal(d, d.T):
        weight, length = np.array([transfer + transfer.T]), np.array([d])
    else:
        weight, length = np.array([transfer, transfer.T]), np.array([d, d.T])
    return Costs(access, weight, length, problem.candidates.copy(), problem.p, access.T.copy())


def cost_of(costs: Costs, hub_of: np.ndarray) -> float:
    transfer = (costs.weight * costs.length[:, hub_of[:, None], hub_of]).sum() / 2
    return float(costs.access[np.arange(len(hub_of)), hub_of].sum() + transfer)
