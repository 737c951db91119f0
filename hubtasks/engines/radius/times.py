"""A radius problem in the form that its methods work on."""

from typing import NamedTuple

import numpy as np

from hubtasks.engines.radius.problem import RadiusProblem


class Times(NamedTuple):
    """collection[i, k] is the time from node i to hub k, and delivery[i, k] from k to i."""

    collection: np.ndarray
    delivery: np.ndarray
    trunk: np.ndarray
    nearest_sites: np.ndarray
    """For each node, the candidates in order of the time there and back."""
    round_trip: bool


def times_of(problem: RadiusProblem) -> Times:
    t, sites = problem.network.time.copy(), np.flatnonzero(problem.candidates).astype(np.int32)
    nearest_sites = sites[np.argsort((t + t.T)[:, sites], axis=1)]
    return Times(
        t, t.T.copy(), problem.alpha * t, np.ascontiguousarray(nearest_sites), problem.round_trip
    )


def nearest_allocation(times: Times, hubs: np.ndarray) -> np.ndarray:
    there_and_back = times.collection[:, hubs] + times.delivery[:, hubs]
    hub_of: np.ndarray = hubs[there_and_back.argmin(axis=1)].astype(np.int32)
    hub_of[hubs] = hubs
    return hub_of


def own_hubs(hub_of: np.ndarray) -> np.ndarray:
    return np.flatnonzero(hub_of == np.arange(len(hub_of)))


def access_times(times: Times, hub_of: np.ndarray) -> np.ndarray:
    """Each node's time to its hub and back."""
    nodes = np.arange(len(hub_of))
    access: np.ndarray = times.collection[nodes, hub_of] + times.delivery[nodes, hub_of]
    return access
