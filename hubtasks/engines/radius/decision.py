"""Whether some design keeps every route within a limit."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hubtasks.clock import Clock, off_the_clock
from hubtasks.engines.radius.answer import Answer
from hubtasks.engines.radius.clusters import longest_route, place_in_order
from hubtasks.engines.radius.grouping import GaveUpError, Grouping
from hubtasks.engines.radius.moves import descend
from hubtasks.engines.radius.problem import RadiusProblem
from hubtasks.engines.radius.pruning import possible_assignments, separated_nodes
from hubtasks.engines.radius.times import access_times, nearest_allocation, own_hubs, times_of
from hubtasks.method import Run
from instances.errors import NotApplicableError

if TYPE_CHECKING:
    from hubtasks.engines.radius.sat import SatSolver


class Decider:
    """Decides for the watched nodes only, and watches more as solutions strand them.

    Leaving nodes out only relaxes the question, so a refusal holds for the whole network. The
    search over groups has the first try, and CP-SAT takes over where it gives up. With
    `clauses_only`, CP-SAT gets every node from the start.
    """

    def __init__(
        self,
        problem: RadiusProblem,
        run: Run,
        clauses_only: bool = False,
        effort: float = math.inf,
    ) -> None:
        if run.solver not in ("auto", "cp-sat"):
            raise NotApplicableError(
                f"solver {run.solver!r} does not suit this model's clauses: use cp-sat."
            )
        self.times = times_of(problem)
        self._watched = np.full(problem.n, clauses_only)
        self._run, self._effort, self._clauses_only = run, effort, clauses_only

    def watch_outskirts(self, hub_of: np.ndarray, among: np.ndarray | None = None) -> None:
        """Watch the remotest node of each cluster."""
        access = access_times(self.times, hub_of)
        nodes = np.arange(len(hub_of)) if among is None else among
        nodes = nodes[np.argsort(-access[nodes], kind="stable")]
        self._watched[nodes[np.unique(hub_of[nodes], return_index=True)[1]]] = True

    def decide(self, limit: float, fewest: int, most: int, clock: Clock) -> Answer:
        """A design with `fewest` to `most` hubs: as few as can be, if the clock allows."""
        limit = min(limit, self._any_route)
        allowed = possible_assignments(self.times, limit, clock)
        if not allowed.any(axis=1).all() or allowed.diagonal().sum() < fewest:
            return Answer(None, most + 1)
        separated = separated_nodes(allowed)
        self._watched[separated] = True
        fewest, by_groups = max(fewest, len(separated)), not self._clauses_only
        while fewest <= most and not clock.expired:
            nodes = np.flatnonzero(self._watched)
            if by_groups:
                try:
                    partial = Grouping(self.times, limit, allowed, nodes, clock).solve(fewest)
                except GaveUpError:
                    by_groups = False
                    continue
                if partial is None:
                    fewest += 1
                    continue
            else:
                partial, fewest = self._sat.solve(limit, allowed, nodes, fewest, most, clock)
                if partial is None:
                    break
            hub_of = self._completed(partial, limit)
            if hub_of is None:
                continue
            if (hub_of := self._padded(hub_of, fewest, limit)) is not None:
                return Answer(hub_of, fewest)
            by_groups = False  # without the triangle inequality, one more hub can do harm
        return Answer(None, fewest)

    @cached_property
    def _any_route(self) -> float:
        """A finite limit that every design meets."""
        return 4 * float(self.times.collection.max())

    @cached_property
    def _sat(self) -> "SatSolver":
        with off_the_clock():
            from hubtasks.engines.radius.sat import SatSolver
        return SatSolver(self.times, self._run.threads, self._effort)

    def _padded(self, hub_of: np.ndarray, count: int, limit: float) -> np.ndarray | None:
        """The design with lone hubs added up to `count`, if that keeps it within the limit."""
        missing = count - len(own_hubs(hub_of))
        if missing <= 0:
            return hub_of
        sites = self.times.nearest_sites[0]
        spokes = sites[hub_of[sites] != sites]
        opened = spokes[np.argsort(-access_times(self.times, hub_of)[spokes])[:missing]]
        hub_of[opened] = opened
        return hub_of if longest_route(self.times, hub_of)[0] <= limit else None

    def _completed(self, partial: np.ndarray, limit: float) -> np.ndarray | None:
        """A whole design within the limit; or else None, with more nodes watched."""
        times, hubs = self.times, own_hubs(partial).astype(np.int32)
        served = partial[:, None] == hubs
        radii = np.array([(legs[:, hubs] * served).max(axis=0) for legs in times[:2]], order="C")
        hub_of = np.where(partial < 0, nearest_allocation(times, hubs), partial)
        waiting = np.flatnonzero(partial < 0).astype(np.int32)
        waiting = waiting[np.argsort(-access_times(times, hub_of)[waiting], kind="stable")]
        stranded = []
        while len(waiting):
            placed = place_in_order(times, hubs, radii, limit, waiting, hub_of)
            stranded += waiting[placed : placed + 1].tolist()
            waiting = waiting[placed + 1 :]
        if not stranded:
            return hub_of
        self.watch_outskirts(hub_of, np.array(stranded))
        if self._run.warm_start and descend(times, hub_of, limit, True, 0) <= limit:
            return hub_of
        return None
