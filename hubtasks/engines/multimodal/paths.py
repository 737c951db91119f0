"""For the MIP: the cost of every route in one tree of hubs, without those that cannot pay."""

from typing import NamedTuple

import numpy as np

from hubtasks.engines.multimodal.instance import Instance


class Paths(NamedTuple):
    hubs: np.ndarray
    parent: np.ndarray
    allowed: np.ndarray
    """By node and slot."""
    cost: np.ndarray
    """By origin, destination, their slots, commodity and mode; infinite where ruled out."""
    bound: float


def paths_below(
    instance: Instance, hubs: np.ndarray, parent: np.ndarray, cutoff: float
) -> Paths | None:
    """The routes that a design cheaper than `cutoff` could use; None if there is no such design."""
    cost, n = _route_costs(instance, hubs, parent), len(instance.flow)
    pair = cost.min(axis=5).sum(axis=4)
    pair = pair + pair.transpose(1, 0, 3, 2)
    pair[np.arange(n), np.arange(n)] = 0
    access = instance.access[:, hubs]
    access[hubs] = np.where(np.eye(len(hubs)), access[hubs], np.inf)
    bound, excess = _bound(access, pair, instance.flow)
    bound += instance.opening[hubs].sum()
    if bound >= cutoff:
        return None
    allowed = bound + excess < cutoff
    kept = np.isfinite(pair) & allowed[:, None, :, None] & allowed[None, :, None, :]
    kept[np.arange(n), np.arange(n)] = False
    cost[~kept] = np.inf
    return Paths(hubs, parent, allowed, cost, float(bound))


def _route_costs(instance: Instance, hubs: np.ndarray, parent: np.ndarray) -> np.ndarray:
    centrals, apart = hubs[parent], ~np.eye(len(hubs), dtype=bool)
    link = np.ix_(centrals, centrals)

    def feeders(leg: np.ndarray) -> np.ndarray:
        return (apart * (leg[hubs, centrals][:, None] + leg[centrals, hubs]))[..., None, None]

    leg = instance.leg_time
    ends = leg[:, None, hubs, None] + leg[hubs].T[None, :, None, :]
    ends = ends - instance.allowance[..., None, None]
    middle = instance.feeder_time * feeders(leg) + instance.trunk_time[link][:, :, None]
    time = ends[..., None, None] + middle
    unit = instance.feeder_rate[:, None] * feeders(instance.distance)
    unit = unit + instance.trunk_rate * instance.trunk_length[link][:, :, None]
    unit = unit + instance.late_penalty[:, None] * (time - instance.due[:, None]).clip(0)
    has_choice = (parent[:, None] != parent)[..., None] | (np.arange(unit.shape[-1]) == 0)
    usable = (instance.usable[link] & has_choice)[:, :, None] & (time <= instance.deadline[:, None])
    return np.where(usable, instance.flow.reshape(*ends.shape[:2], 1, 1, 1, 1) * unit, np.inf)


def _bound(access: np.ndarray, pair: np.ndarray, flow: np.ndarray) -> tuple[float, np.ndarray]:
    """A bound, and what each node and slot adds to it.

    Each node chooses its own slot, and each other node's slot too, paying for half their pair and
    for a share of the other's access cost.
    """
    affinity = flow + flow.T + (1e-3 * flow.mean() or 1.0)
    np.fill_diagonal(affinity, 0)
    share = affinity / np.maximum(affinity.sum(axis=0), 1e-300)
    theirs = np.where(
        np.isfinite(access), share[..., None] * np.nan_to_num(access, posinf=0), np.inf
    )
    own = (access + (pair + theirs[:, :, None]).min(axis=3).sum(axis=1)) / 2
    least = own.min(axis=1, keepdims=True)
    return float(least.sum()), own - np.where(np.isfinite(least), least, 0)
