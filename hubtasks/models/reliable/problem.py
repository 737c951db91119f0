"""The reliable model's default rules and evaluator."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from hubtasks.models.reliable.design import (
    EMERGENCY,
    LONGEST_CHAIN,
    MalformedDesignError,
    Plan,
    as_plan,
)
from hubtasks.problem import Design, Evaluation, Problem, allocation_violations
from hubtasks.tolerances import loosened
from instances.network import Network


class ReliableProblem(Problem):
    """Haghdoost and Roghanian (2021). Choose p hubs, the allocation h, the fortified hubs, and for
    each flow i→j a direct link or two chains of hubs, which start at h(i) and at h(j), to

    minimise  Σ over direct flows  direct_factor·w[i,j]·d[i,j]                              (1)
            + Σ over the others    w[i,j]·E[unit cost through the first working members,
                                            times ρ unless those are h(i) and h(j)]         (2)
            + ρ·emergency_fee for each chain that ends at the emergency carrier             (3)
            + Σ over hubs fixed_cost[k]                                                     (4)
            + ρ·Σ over unfortified hubs failure[k]·(repair_cost[k] + lost[k])               (5)
    such that fortifying costs at most the budget,                                          (6)
              a direct link joins two nodes that are not hubs, both ways,                   (7)
              a chain holds up to three distinct members and ends at its first safe one,    (8)
              and the flow of all the places that hub k holds is at most capacity[k].       (9)
    """

    def __init__(self, network: Network, values: Mapping[str, Any]) -> None:
        super().__init__(network, values)
        self.p = self.checked_p(values["p"])
        self.alpha: float = values["alpha"]
        self.disruption_weight: float = values["disruption_weight"]
        self.direct_factor: float = values["direct_factor"]
        self.emergency_factor: float = values["emergency_factor"]
        self.failure: np.ndarray = values["failure"]
        self.price: np.ndarray = values["fortify_setup"] + values["fortify_rate"] * self.failure
        capacity = values["capacity"]
        self.capacity: np.ndarray = np.full(self.n, math.inf) if capacity is None else capacity
        self.capacitated = bool(np.isfinite(self.capacity[self.candidates]).any())
        # A node's flow to itself is a direct link of no length: it costs nothing and loads no hub.
        self.flow = network.flow * ~np.eye(self.n, dtype=bool)

        haul = self.flow * network.distance
        self.lost = values["lost_factor"] * (haul.sum(axis=0) + haul.sum(axis=1))
        mean_price = self.price[self.candidates].mean()
        mean_haul = haul.sum() / max(1, np.count_nonzero(self.flow))
        self.budget: float = self._given_or("budget", values, self.p // 2 * mean_price)
        self.emergency_fee: float = self._given_or("emergency_fee", values, mean_haul / 100)
        fixed_cost = self._given_or("fixed_cost", values, haul.sum() / 100)
        self.fixed_cost = np.full(self.n, fixed_cost)
        self.repair_cost = np.full(self.n, self._given_or("repair_cost", values, fixed_cost / 2))

    def _given_or(self, name: str, values: Mapping[str, Any], default: Any) -> Any:
        if values[name] is not None:
            return values[name]
        if np.ndim(default) == 0:
            self.derived[name] = default = float(default)
        return default

    @property
    def own_flow(self) -> np.ndarray:
        """What a node sends and receives. As a hub, it holds a place for all of that."""
        return np.asarray(self.flow.sum(axis=0) + self.flow.sum(axis=1))

    @property
    def sites(self) -> np.ndarray:
        """The candidates that have room for their own flow."""
        return np.asarray(self.candidates & (self.own_flow <= loosened(self.capacity)))

    def obstacle(self) -> str | None:
        if (count := int(self.sites.sum())) < self.p:
            return (
                f"capacity: a hub must hold all the flow from and to itself, and only {count} "
                f"of the candidates can, fewer than p = {self.p}."
            )
        # Each flow of a hub takes two places, and `own_flow` counts one between two hubs twice.
        between = np.sort(self.flow[np.ix_(self.sites, self.sites)], axis=1)[:, ::-1]
        least_load = 2 * (self.own_flow[self.sites] - between[:, : self.p - 1].sum(axis=1))
        if np.sort(loosened(self.capacity[self.sites]) - least_load)[-self.p :].sum() < 0:
            return (
                f"capacity: no p = {self.p} hubs can together hold both ends of their own flows, "
                "which may not go direct."
            )
        return None

    def evaluate(self, design: Design) -> Evaluation:
        try:
            if violations := allocation_violations(self, design.get("hub_of"), self.p):
                return Evaluation(math.nan, violations=violations)
            plan = as_plan(design, self.n)
        except MalformedDesignError as fault:
            return Evaluation(math.nan, violations=[str(fault)])
        if violations := list(self._broken_rules(plan)):
            return Evaluation(math.nan, violations=violations)

        rho, hubs = self.disruption_weight, np.unique(plan.hub_of)
        exposed = hubs[~plan.fortified[hubs]]
        undisturbed, rerouted = self._expected_transport(plan)
        terms = {
            "direct": self.direct_factor * (self.flow * self.network.distance)[plan.direct].sum(),
            "through hubs": undisturbed,
            "rerouted": rho * rerouted,
            "emergency fees": rho * self.emergency_fee * (plan.chains[..., -1] == EMERGENCY).sum(),
            "fixed": self.fixed_cost[hubs].sum(),
            "repair": rho * (self.failure * self.repair_cost)[exposed].sum(),
            "lost flow": rho * (self.failure * self.lost)[exposed].sum(),
        }
        return Evaluation(sum(terms.values()), terms, list(self._broken_limits(plan)))

    def _safe(self, plan: Plan) -> np.ndarray:
        """For each member of each chain."""
        i, j = plan.flows.T[:, :, None, None]
        members = plan.chains
        own = (members == i) | (members == j)
        return np.asarray((members == EMERGENCY) | plan.fortified[members] | own)

    def _expected_transport(self, plan: Plan) -> tuple[float, float]:
        """Term (2) before ρ: in the states in which both primaries work, and in all others."""
        d, (i, j) = self.network.distance, plan.flows.T
        risk = np.where(self._safe(plan), 0.0, self.failure[plan.chains])
        cost = np.zeros((LONGEST_CHAIN, LONGEST_CHAIN))
        for x, y in product(range(LONGEST_CHAIN), repeat=2):
            a, b = plan.chains[:, 0, x], plan.chains[:, 1, y]
            unit = d[i, a] + self.alpha * d[a, b] + d[b, j]
            by_carrier = (a == EMERGENCY) | (b == EMERGENCY)
            unit = np.where(by_carrier, self.emergency_factor * d[i, j], unit)
            cost[x, y] = (self.flow[i, j] * _chance_of_using(x, y, plan.chains, risk) * unit).sum()
        return cost[0, 0], cost.ravel()[1:].sum()

    def _broken_rules(self, plan: Plan) -> Iterator[str]:
        names, is_hub = self.network.names, plan.hub_of == np.arange(self.n)
        for node in np.flatnonzero(plan.fortified & ~is_hub):
            yield f"{names[node]} is fortified but is not a hub"
        chained = np.zeros_like(plan.direct)
        chained[tuple(plan.flows.T)] = True
        members, safe = plan.chains, self._safe(plan)
        closed = ~is_hub[members] & (members != EMERGENCY)
        astray = members[..., 0] != plan.hub_of[plan.flows]
        goes_on = safe[..., :-1] & (members[..., :-1] != members[..., 1:])
        unended = goes_on.any(axis=2) | ~safe[..., -1]
        faults = {
            "is direct, but one end is a hub": np.argwhere(plan.direct & is_hub[:, None]),
            "is direct and has chains too": np.argwhere(plan.direct & chained),
            "has no direct link and no chains": np.argwhere(
                (self.flow > 0) & ~plan.direct & ~chained
            ),
            "has chains but nothing to carry": np.argwhere(chained & (self.flow == 0)),
            "has a chain that does not start at its node's hub": plan.flows[astray.any(axis=1)],
            "has a chain with a member that is not a hub": plan.flows[closed.any(axis=(1, 2))],
            "has a chain that does not end at its first safe member": plan.flows[unended.any(1)],
        }
        for fault, flows in faults.items():
            if len(flows):
                others = f" (and {len(flows) - 1} more)" if len(flows) > 1 else ""
                yield f"the flow from {names[flows[0, 0]]} to {names[flows[0, 1]]} {fault}{others}"

    def _broken_limits(self, plan: Plan) -> Iterator[str]:
        if (spent := self.price[plan.fortified].sum()) > loosened(self.budget):
            yield f"fortifying costs {spent:.10g}, over the budget of {self.budget:.10g}"
        load = self.load(plan)
        for k in np.flatnonzero(load > loosened(self.capacity)):
            name = self.network.names[k]
            yield f"hub {name} holds {load[k]:.10g}, over its capacity of {self.capacity[k]:.10g}"

    def load(self, plan: Plan) -> np.ndarray:
        """The left side of (9), for each node."""
        held = plan.chains != EMERGENCY
        held[..., 1:] &= plan.chains[..., 1:] != plan.chains[..., :-1]
        flow = np.broadcast_to(self.flow[tuple(plan.flows.T)][:, None, None], held.shape)
        return np.bincount(plan.chains[held], flow[held], self.n)


def _chance_of_using(x: int, y: int, chains: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """For each flow, the chance that places x and y hold its two chains' first working members.

    A hub that stands in both chains is in one state, not two.
    """
    chance = risk[:, 0, :x].prod(axis=1) * (1 - risk[:, 0, x])
    for place in range(y + 1):
        hub = chains[:, 1, place]
        known_down = (chains[:, 0, :x] == hub[:, None]).any(axis=1)
        known_up = chains[:, 0, x] == hub
        down = np.where(known_down, 1.0, np.where(known_up, 0.0, risk[:, 1, place]))
        chance = chance * (down if place < y else 1 - down)
    return np.asarray(chance)
