"""Hubs, fortification and allocation: all that is left to search once pairs route themselves."""

from typing import NamedTuple

import numpy as np

from hubtasks.models.reliable.backbone import Backbone, cheapest_chains, estimate, refine
from hubtasks.models.reliable.costs import Costs
from hubtasks.models.reliable.design import EMERGENCY, Plan, as_design
from hubtasks.problem import Design


class Layout(NamedTuple):
    backbone: Backbone
    fortified: np.ndarray
    """True or false for each slot."""
    slot_of: np.ndarray

    @property
    def entries(self) -> np.ndarray:
        pairs = self.backbone.pairs
        return np.concatenate([pairs, self.slot_of[pairs]], axis=1)


def pair_costs(costs: Costs, layout: Layout) -> np.ndarray:
    """The exact cost of each of the backbone's pairs, without capacities."""
    entries = layout.entries
    out = np.empty(len(entries))
    estimate(costs, layout.backbone, layout.fortified, entries, out)
    refine(costs, layout.backbone, layout.fortified, entries, out)
    return out


def cheapest_design(costs: Costs, layout: Layout) -> Design:
    """The layout with each pair routed as it likes best, whatever the capacities."""
    pairs = layout.backbone.pairs
    served = pairs[pair_costs(costs, layout) < layout.backbone.direct[tuple(pairs.T)]]
    flows = np.concatenate([served, served[:, ::-1]])
    flows = flows[costs.flow[tuple(flows.T)] > 0]
    chains = cheapest_chains(costs, layout.backbone.hubs, layout.fortified, flows, layout.slot_of)
    hubs = layout.backbone.hubs
    return design_of(costs, hubs, layout.fortified, layout.slot_of, flows, chains)


def design_of(
    costs: Costs,
    hubs: np.ndarray,
    fortified: np.ndarray,
    slot_of: np.ndarray,
    flows: np.ndarray,
    chains: np.ndarray,
) -> Design:
    """The design in which these flows have these chains of slots, and all others go direct."""
    fortified_nodes = np.zeros(len(slot_of), dtype=bool)
    fortified_nodes[hubs] = fortified
    direct = costs.flow > 0
    direct[tuple(flows.T)] = False
    members = np.append(hubs, EMERGENCY)[chains]
    return as_design(Plan(hubs[slot_of], fortified_nodes, direct | direct.T, flows, members))


def burdens(costs: Costs, hubs: np.ndarray) -> np.ndarray:
    """The load that each node must put on its own hub: its flows that may not go direct."""
    burden: np.ndarray = costs.flow[hubs].sum(axis=0) + costs.flow[:, hubs].sum(axis=1)
    burden[hubs] = costs.flow[hubs].sum(axis=1) + costs.flow[:, hubs].sum(axis=0)
    return burden
