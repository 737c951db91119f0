"""The one problem of which `green` and `hierarchical` are special cases."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hubtasks.problem import Design, Problem


class Instance(NamedTuple):
    """Choose p hubs, `central` of them central, and a mode o for each link and commodity q.

    A link is an ordered pair of central hubs. Flow from i to j passes hubs k and m and their
    central hubs l and v. Beyond `access`, a unit of it costs, for each commodity,

        feeder_rate[q]·(distance[k,l] + distance[v,m]) + trunk_rate[q,o]·trunk_length[l,v,o]
        + late_penalty[q]·max(0, T − due[q]),   and needs T ≤ deadline[q], where
        T = leg_time[i,k] + feeder_time·(leg_time[k,l] + leg_time[v,m]) + trunk_time[l,v,o]
            + leg_time[m,j] − allowance[i,j].

    The feeder legs fall away when k = m. A link pays its `fee` if it uses any mode but the first.
    Limits are already loosened, and no cost is negative.
    """

    p: int
    central: int
    candidates: np.ndarray
    central_candidates: np.ndarray
    opening: np.ndarray
    access: np.ndarray
    flow: np.ndarray
    distance: np.ndarray
    leg_time: np.ndarray
    allowance: np.ndarray
    feeder_rate: np.ndarray
    feeder_time: float
    trunk_rate: np.ndarray
    trunk_length: np.ndarray
    trunk_time: np.ndarray
    usable: np.ndarray
    capacity: np.ndarray
    fee: np.ndarray
    due: np.ndarray
    deadline: np.ndarray
    late_penalty: np.ndarray
    fault_price: float = 0.0
    """More than any design can cost, so that a search puts feasibility first."""


class MultimodalProblem(Problem):
    @abstractmethod
    def instance(self) -> Instance:
        """The problem in the shared form."""

    @abstractmethod
    def design(self, hub_of: np.ndarray, central_of: np.ndarray, modes: np.ndarray) -> Design:
        """The design in the model's own words. `modes` has rows (l, v, commodity, mode)."""


def instance_from(**fields: Any) -> Instance:
    """Gives every array the one type that the kernels are compiled for, and a plain diagonal."""
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            fields[name] = np.array(value, dtype=bool if value.dtype == bool else float, order="C")
    instance = Instance(**fields)
    same = np.diag_indices(len(instance.flow))
    for array in (instance.flow, instance.trunk_length, instance.trunk_time, instance.fee):
        array[same] = 0
    instance.usable[same] = True
    return instance._replace(fault_price=float(1 + 2 * _most_cost(instance)))


def _most_cost(instance: Instance) -> float:
    longest = 2 * (1 + instance.feeder_time) * instance.leg_time.max() + instance.trunk_time.max()
    unit_cost = (
        2 * instance.feeder_rate.sum() * instance.distance.max()
        + instance.trunk_rate.max(axis=1).sum() * instance.trunk_length.max()
        + instance.late_penalty.sum() * longest
    )
    fees = instance.central**2 * instance.fee.max()
    at_nodes = instance.access.max(axis=1).sum() + instance.p * instance.opening.max()
    return instance.flow.sum() * unit_cost + fees + at_nodes
