"""What `exact` and `mip` share: a best-first search of the hub sets, with a bound at any time.

The designs are divided into parts, each with a p-median that costs no more than they do: one part
for each set of central hubs, or one for all. The search goes in stages. Each sets a *target*, and
shows for every part and hub set that is not yet known to cost as much that it does. The bound thus
rises from target to target, and the last target is the cutoff.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from hubtasks.clock import Clock
from hubtasks.engines.multimodal.central_sets import CentralSets
from hubtasks.engines.multimodal.hub_sets import Median, sets_between
from hubtasks.engines.multimodal.instance import MultimodalProblem
from hubtasks.engines.multimodal.local_search import completed, descend
from hubtasks.engines.multimodal.potentials import site_median
from hubtasks.engines.multimodal.search import star_state
from hubtasks.engines.multimodal.state import state_of, tiers_of
from hubtasks.incumbent import Incumbent
from hubtasks.method import Outcome, Run

_GROWTH = 3.0
"""Each stage should take this many times the work of the last."""
_FEW_NODES = 12
"""Up to here the whole proof is quicker than the usual first GA run."""
_LITTLE_WORK = 100
_ROUNDS_FOR_A_PART = 4
_MOST_CACHED_ENTRIES = 30_000_000
_SECONDS_BEFORE_A_LONGER_GA = 3.0


@dataclass
class _Part:
    median: Callable[[float], Median]
    """Is given a bound that would be enough. Gives the same each time that it falls short."""
    bound: float
    listed_below: float = -math.inf
    waiting: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    """Batches of the listed hub sets that may still hold a better design, and their bounds."""


class Proof(Incumbent, ABC):
    """The search. A method says how it bounds one batch of hub sets."""

    def __init__(self, problem: MultimodalProblem, run: Run) -> None:
        super().__init__(problem)
        self.multimodal, self.instance, self.run = problem, problem.instance(), run
        self.work = 0
        """Branches and bounds so far, by which the stages are paced."""
        brief = {"stall": 2} if problem.n <= _FEW_NODES else {}
        self.offer(run.start_design(problem, 0.08, finish=False, **brief))
        if self.design is None and run.warm_start:  # as when a large network leaves it no time
            self.offer_tiers(*tiers_of(star_state(self.instance)))
        self._searched_longer, self._least_rounded = False, math.inf

    @abstractmethod
    def raise_bounds(
        self, median: Median, sets: np.ndarray, bounds: np.ndarray, target: float, horizon: float
    ) -> None:
        """Raise each set's bound to `target` or the cutoff, in place, unless the clock runs out.

        A later stage will ask for `horizon`, which is worth reaching where that costs little.
        """

    @property
    def cutoff(self) -> float:
        """Finite even without a design, since none costs as much as the penalty."""
        return min(super().cutoff, self.instance.penalty)

    def offer_tiers(self, hub_of: np.ndarray, central_of: np.ndarray) -> None:
        """Keep these tiers, with their best modes, if the evaluator finds them the best so far."""
        self.offer(completed(self.multimodal, self.instance, hub_of, central_of))

    def offer_with_descent(self, hub_of: np.ndarray, central_of: np.ndarray) -> None:
        """Offer what the local search makes of these tiers."""
        state = state_of(self.instance, hub_of, central_of)
        descend(self.instance, state)
        self.offer_tiers(*tiers_of(state))

    def without_search(self, message: str) -> Outcome:
        """The first design and the p-median's bound, for a problem that is too large."""
        median = site_median(self.instance, self.cutoff, self.run.clock.part(0.8))
        return self._ended_at(median.bound, message)

    def solve(self) -> Outcome:
        """Search until the bound meets the cutoff, or the clock runs out."""
        clock, parts = self.run.clock, self._parts()
        bound = max(0.0, min((part.bound for part in parts), default=math.inf))
        step, last_work, target = min(self.cutoff - bound, bound or math.inf) / 8, 0, bound
        while max(bound, target) < self.cutoff and not clock.expired:
            self._search_longer_once()
            target = bound + step if bound + 1.5 * step < self.cutoff else self.cutoff
            began, self.work = clock.elapsed, 0
            parts.sort(key=lambda part: part.bound)
            for part in parts:
                if part.bound >= min(target, self.cutoff) or clock.expired:
                    break
                self._raise(part, min(target, self.cutoff), target + 2 * step)
            bound = max(bound, min(part.bound for part in parts))
            affordable = 0.7 * clock.left / max(clock.elapsed - began, 1e-9)
            step *= _step_factor(self.work, last_work, affordable)
            last_work = self.work
        return self._ended_at(bound)

    def _ended_at(self, bound: float, message: str = "") -> Outcome:
        if self.design is None and bound >= self.instance.penalty:
            return Outcome(infeasible=True)
        return self.outcome(max(0.0, bound), message)

    def _parts(self) -> list[_Part]:
        instance, clock = self.instance, self.run.clock
        if instance.central < instance.p and CentralSets.is_affordable(instance):
            parts = self._central_parts(clock)
            if parts is not None:
                return parts
        median = site_median(instance, self.cutoff, clock.part(0.4))
        return [_Part(lambda enough: median, median.bound)]

    def _central_parts(self, clock: Clock) -> list[_Part] | None:
        """A part for each set of central hubs; None once it is clear that time will not do."""
        central_sets, parts, began = CentralSets(self.instance), [], clock.elapsed
        entries = self.instance.central * self.problem.n**2
        median = lru_cache(1 + _MOST_CACHED_ENTRIES // entries)(central_sets.median)
        for done, centrals in enumerate(central_sets.all):
            spent = clock.elapsed - began
            too_slow = spent * (len(central_sets.all) - done) > 1.2 * clock.left * done
            if clock.expired or (too_slow and spent > 0.1 * clock.limit):
                return None
            bound = central_sets.median(centrals, 1).bound
            if bound < self.cutoff:
                parts.append(_Part(partial(median, centrals, _ROUNDS_FOR_A_PART), bound))
        return parts

    def _search_longer_once(self) -> None:
        """A proof that is not quick is worth a better design than the short GA run's."""
        clock = self.run.clock
        due = clock.elapsed > min(_SECONDS_BEFORE_A_LONGER_GA, 0.2 * clock.limit)
        if due and not self._searched_longer:
            self._searched_longer = True
            share = min(0.15, 5 * _SECONDS_BEFORE_A_LONGER_GA / max(clock.left, 1e-9))
            self.offer(self.run.start_design(self.problem, share, population=16, stall=25))

    def _raise(self, part: _Part, target: float, horizon: float) -> None:
        """Raise a part's bound to the target, unless the clock runs out first."""
        enough = target if part.listed_below == -math.inf else math.inf
        median, clock = part.median(enough), self.run.clock
        part.bound = max(part.bound, median.bound)
        self.work += 10
        self._round_off(median)
        if part.bound >= target:
            return
        before, part.waiting = part.waiting, []
        listed = sets_between(median, self.instance.p, part.listed_below, target, clock)
        for batches in (before, (self._proper(median, *batch) for batch in listed)):
            for sets, bounds in batches:
                self.raise_bounds(median, sets, bounds, target, horizon)
                if (alive := bounds < self.cutoff).any():
                    part.waiting.append((sets[alive], bounds[alive]))
        if not clock.expired:
            part.listed_below = target
            part.bound = max(part.bound, min([target, *(b.min() for _, b in part.waiting)]))

    def _round_off(self, median: Median) -> None:
        """Try the hubs of a p-median under central hubs, if none so far had a lower bound."""
        rows = median.best_rows(self.instance.p)
        hubs, parents = median.sites[rows], median.parents[rows]
        proper = len(self._proper(median, rows[None], np.zeros(1))[0])
        if proper and parents.min() >= 0 and median.bound < min(self._least_rounded, self.cutoff):
            self._least_rounded, slot_of = median.bound, median.regret[rows].argmin(axis=0)
            slot_of[hubs] = np.arange(len(hubs))
            self.offer_with_descent(hubs[slot_of], parents[slot_of])

    def _proper(
        self, median: Median, sets: np.ndarray, bounds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sets whose rows are at distinct sites, the required ones among them."""
        sites, required = np.sort(median.sites[sets]), self.instance.required
        proper = (sites[:, 1:] > sites[:, :-1]).all(axis=1)
        proper &= required[sites].sum(axis=1) == required.sum()
        return sets[proper], bounds[proper]


def _step_factor(work: int, last_work: int, affordable: float) -> float:
    """By how much to lengthen the step, taking work to grow exponentially with the target."""
    if work < _LITTLE_WORK:
        return 3.0
    wanted, seen = min(_GROWTH, max(1.2, affordable)), max(1.1, work / max(last_work, work / 9))
    return min(2.0, math.log(wanted) / math.log(seen))
