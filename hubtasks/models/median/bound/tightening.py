"""Rounds that raise a subproblem's bound and drop assignments, until they gain too little."""

import math

import numpy as np

from hubtasks.clock import Clock
from hubtasks.models.median.bound.implications import implied
from hubtasks.models.median.bound.incumbent import Incumbent
from hubtasks.models.median.bound.lagrangian import Relaxation, relax
from hubtasks.models.median.bound.linearise import linear_costs, shortest_lengths
from hubtasks.models.median.bound.potentials import carried_over, first_potentials, rows_of
from hubtasks.models.median.bound.smoothing import PASSES, Guide, smooth
from hubtasks.models.median.bound.subproblem import Subproblem
from hubtasks.models.median.bound.working_set import working_set
from hubtasks.models.median.costs import Costs

FIRST_BLUR = 0.01
"""As a share of the longest distance."""
COOLING = 0.6
LEAST_GAIN = 0.2
"""A round that gains less ends in a split, unless the working set leaves assignments out."""
GAIN_WORTH_THE_WIDTH = 0.03
"""Then rounds grow longer, and below this gain wider too, which costs more."""
SUBGRADIENT_STEPS = 200
LEAST_WIDTH = 16
WIDTH_IN_CLUSTERS = 1.5
_COPIES_OF_POTENTIALS = 5
_MOST_PAIRS_OF_ASSIGNMENTS = 1e11


class Tightener:
    def __init__(self, costs: Costs, incumbent: Incumbent, clock: Clock, memory: float) -> None:
        self.costs, self.incumbent, self.clock = costs, incumbent, clock
        self.n = len(costs.access)
        flow = costs.weight.sum(axis=(0, 2))
        self.mass = np.maximum(flow / (flow.mean() or 1), 1e-6) * (flow.mean() or 1)
        self.first_blur = FIRST_BLUR * (costs.length.max() or 1)
        self.widest = int(memory / (8 * _COPIES_OF_POTENTIALS * costs.weight.size)) - 1
        self.cramped = False
        """Whether memory has kept a working set narrower than it should be."""
        self._shortest: np.ndarray | None = None
        self._metric = False

    def root(self) -> Subproblem:
        n, costs = self.n, self.costs
        return Subproblem(
            allowed=np.tile(costs.candidates, (n, 1)),
            bound=0.0,
            potentials=first_potentials(len(costs.weight), n),
            guide=Guide(np.full(n, -np.inf), np.zeros(n), 0.0),
            prices=np.zeros(n),
            blur=self.first_blur,
            width=max(LEAST_WIDTH, math.ceil(WIDTH_IN_CLUSTERS * n / costs.p)),
        )

    def bound_access_alone(self, part: Subproblem) -> None:
        """The cheapest bound: it leaves out the legs between hubs."""
        self._relax(part, np.where(part.allowed, self.costs.access, np.inf))

    def tighten(self, part: Subproblem) -> bool:
        """Whether the part may still hold a better design."""
        last_gap, last_count, rounds = math.inf, math.inf, 0
        while self._narrow(part, part.allowed):
            linear = self._linear_costs(part)
            if linear is None:
                return True
            relaxation = self._relax(part, linear)
            if not self._narrow(part, part.allowed & ~(relaxation.bound_if >= self._bar(part))):
                return False
            gap, count = self.incumbent.cost - part.bound, part.allowed.sum()
            gain = 1 - min(gap / last_gap, count / last_count) if rounds >= 2 else 1
            if gain < LEAST_GAIN and count <= part.width * self.n:
                return True
            if gain < GAIN_WORTH_THE_WIDTH:
                if part.width >= self.widest:
                    return True
                part.width = math.ceil(1.3 * part.width)
            last_gap, last_count, rounds = gap, count, rounds + 1
            self.cramped |= min(part.width, count / self.n) > self.widest
            if self.widest < 2 or self.clock.expired:
                return True
            self._smooth(part, linear, relaxation, PASSES if gain >= LEAST_GAIN else 2 * PASSES)
        return False

    def _narrow(self, part: Subproblem, allowed: np.ndarray) -> bool:
        narrowed = implied(allowed, self.costs.p)
        if narrowed is None or part.bound >= self.incumbent.cutoff:
            return False
        if narrowed.sum() == self.n:
            self.incumbent.offer(narrowed.argmax(axis=1))
            return False
        part.allowed = narrowed
        return True

    def _linear_costs(self, part: Subproblem) -> np.ndarray | None:
        count = float(part.allowed.sum())
        dense = count > max(3 * len(part.potentials.rows.node), 1000)
        if dense and self._shortest is None:
            self._shortest = shortest_lengths(self.costs.length, self.clock)
            if self._shortest is None:
                return None
            self._metric = np.allclose(self._shortest, self.costs.length, rtol=1e-5, atol=0)
        shortcut = dense and (self._metric or count**2 > _MOST_PAIRS_OF_ASSIGNMENTS)
        shortest = self._shortest if shortcut else None
        return linear_costs(self.costs, part.potentials, part.allowed, self.clock, shortest)

    def _relax(self, part: Subproblem, linear: np.ndarray) -> Relaxation:
        rows = part.potentials.rows
        guided = np.minimum.reduceat(linear[rows.node, rows.hub] + part.guide.toll, rows.start[:-1])
        starts = [part.prices, np.where(np.isfinite(guided), guided, part.prices)]
        target = self.incumbent.cost
        relaxation = relax(linear, self.costs.p, starts, target, self.mass, SUBGRADIENT_STEPS)
        part.prices = relaxation.prices
        proven = relaxation.bound - self._rounding_allowance(part)
        if proven > part.bound:
            part.bound = proven
        self.incumbent.offer_rounded(relaxation.worth, -linear)
        return relaxation

    def _bar(self, part: Subproblem) -> float:
        return self.incumbent.cutoff + self._rounding_allowance(part)

    def _rounding_allowance(self, part: Subproblem) -> float:
        """More than rounding can have added to a bound: the terms summed, times their size."""
        transfer = self.mass.sum() * self.first_blur / FIRST_BLUR
        size = np.abs(part.prices).sum() + transfer + self.incumbent.cost
        return float(8 * (self.costs.p + 2) * self.n * np.finfo(float).eps * size)

    def _smooth(
        self, part: Subproblem, linear: np.ndarray, relaxation: Relaxation, passes: int
    ) -> None:
        kept = part.shares() > math.exp(-4)
        width = min(part.width, self.widest)
        rows = rows_of(
            working_set(part.allowed, linear, relaxation, kept, self.mass, self.costs.p, width)
        )
        toll, old = np.zeros(part.allowed.shape), part.potentials.rows
        toll[old.node, old.hub] = part.guide.toll
        part.potentials = carried_over(part.potentials, rows, self.costs.length)
        start = Guide(np.zeros(len(rows.node)), toll[rows.node, rows.hub], part.guide.rent)
        part.guide = smooth(
            self.costs, part.potentials, start, self.mass, part.blur, self.clock, passes
        )
        part.blur *= COOLING
        shares = part.shares()
        self.incumbent.offer_rounded(shares.diagonal(), shares)
