"""One case as a MIP; the numbers refer to the formulation in `mip`."""

import numpy as np

from hubtasks.linear import LinearProgramme
from hubtasks.models.reliable.cases import Case
from hubtasks.models.reliable.layout import Layout, cheapest_design, design_of
from hubtasks.models.reliable.menus import menus_of
from hubtasks.models.reliable.tables import Tables
from hubtasks.problem import Design

CAP_MARGIN = 1e-5
"""The objective's cap is this share too high, so that no solver's tolerance hides a design."""
NEGLIGIBLE = 1e-5
ROW_SCALE = 100.0


class _Allocation(LinearProgramme):
    """(1) and (2)."""

    def __init__(self, case: Case, allowed: np.ndarray, joint_cost: np.ndarray | float) -> None:
        super().__init__()
        self.case = case
        self.priced: list[tuple[np.ndarray, np.ndarray]] = []
        (n, p), (i, j) = allowed.shape, case.hub_set.backbone.pairs.T
        self.z = self.variables(allowed, integer=True)
        self.y = self.priced_variables(allowed[i, :, None] & allowed[j, None, :], joint_cost)
        self.constrain((n,), (1, self.z), lower=1, upper=1)
        for y, node in ((self.y, i), (self.y.transpose(0, 2, 1), j)):
            self.constrain((len(node), p), (1, y), (-1, self.z[node]), lower=0, upper=0)
        self.decisions = [self.z]
        # The solver's gap and scale should be those of the whole cost, constant included.
        self.constrain((), (1, self.variables(np.ones(1, dtype=bool), case.base)), lower=1)

    def priced_variables(
        self, where: np.ndarray, cost: np.ndarray | float, integer: bool = False
    ) -> np.ndarray:
        indices = self.variables(where, cost, integer=integer)
        self.priced.append((np.where(where, cost, 0.0), indices))
        return indices

    def cap_objective(self, most: float, scale: float) -> None:
        """Lets the solver give up on a case as soon as it cannot beat the best design."""
        self.limit(self.priced, most + CAP_MARGIN * scale)

    def limit(self, terms: list[tuple[np.ndarray, np.ndarray]], most: float) -> None:
        """Σ amount·variable ≤ most, relaxed so that its coefficients are of a size to trust."""
        row = []
        for amount, indices in terms:
            share = np.where(amount > most, 2.0, amount / (most or 1.0))
            row.append((np.where(share < NEGLIGIBLE, 0.0, share * ROW_SCALE), indices))
        self.constrain((), *row, upper=ROW_SCALE)

    def exclude(self, values: np.ndarray) -> None:
        indices = np.concatenate([indices[indices >= 0] for indices in self.decisions])
        chosen = indices[values[indices] > 0.5]
        self.constrain((), (1, chosen), upper=len(chosen) - 1)

    def slot_of(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.where(self.z >= 0, values[self.z], -1).argmax(axis=1))


class CaseProgramme(_Allocation):
    def __init__(self, case: Case, tables: Tables) -> None:
        p = len(case.fortified)
        super().__init__(case, tables.allowed, tables.joint.reshape(-1, p, p))

    def design(self, values: np.ndarray) -> Design:
        hub_set = self.case.hub_set
        layout = Layout(hub_set.backbone, self.case.fortified, self.slot_of(values))
        return cheapest_design(hub_set.proof.costs, layout)


class CapacitatedProgramme(_Allocation):
    """With (3) and (4)."""

    def __init__(self, case: Case, allowed: np.ndarray, entries: np.ndarray) -> None:
        super().__init__(case, allowed, 0.0)
        hub_set, p = case.hub_set, len(case.fortified)
        costs, usable = hub_set.proof.costs, np.ones_like(allowed)
        self.menus = menus = menus_of(costs, hub_set.hubs, case.fortified, entries, usable)
        link = hub_set.backbone.direct[entries[:, 0], entries[:, 1]]
        x = self.priced_variables(np.isfinite(link), link, integer=True)
        self.c = self.priced_variables(np.ones(len(menus.cost), bool), menus.cost, integer=True)
        self.decisions += [x, self.c]

        option = menus.starts[:-1, None] + np.arange(np.diff(menus.starts).max(initial=0))
        on_menu = np.where(option < menus.starts[1:, None], self.c.take(option, mode="clip"), -1)
        y = self.y[self.y >= 0]
        terms = (1, x.repeat(2)), (1, on_menu), (-1, y.repeat(2))
        self.constrain((len(on_menu),), *terms, lower=0, upper=0)

        self.flows = menus.flows[menus.menu_of]
        self.flow = costs.flow[tuple(self.flows.T)]
        places, capacity = menus.places(p), hub_set.proof.sites.capacity[hub_set.hubs]
        for slot in np.flatnonzero(np.isfinite(capacity)):
            load = self.flow * (places == slot).sum(axis=(1, 2))
            self.limit([(load, self.c)], capacity[slot])

    def design(self, values: np.ndarray) -> Design:
        hub_set, taken = self.case.hub_set, (values[self.c] > 0.5) & (self.flow > 0)
        routes = self.flows[taken], self.menus.chains[taken]
        slot_of = self.slot_of(values)
        return design_of(hub_set.proof.costs, hub_set.hubs, self.case.fortified, slot_of, *routes)
