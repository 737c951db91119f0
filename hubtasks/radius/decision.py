"""Whether some design keeps every route within a limit, decided on CP-SAT."""

import math
from typing import Any, NamedTuple

import numpy as np
from ortools.sat.python import cp_model_helper

from hubtasks.clock import Clock
from hubtasks.proof import ProofOptions
from hubtasks.radius.clauses import Clauses, TooLargeError
from hubtasks.radius.clusters import place_in_order
from hubtasks.radius.moves import descend
from hubtasks.radius.problem import RadiusProblem
from hubtasks.radius.pruning import possible_assignments, separated_nodes
from hubtasks.radius.times import access_times, nearest_allocation, own_hubs, times_of
from instances.errors import NotApplicableError

_Status = cp_model_helper.CpSolverStatus
_BUILDING_SHARE = 0.25
"""Of the time left. CP-SAT takes longer to load clauses than we to write them, and cannot stop."""
_FEW_NODES = 15


class Answer(NamedTuple):
    hub_of: np.ndarray | None
    fewest: int
    """No design in the range asked about has fewer hubs. Past the range's end, there is none."""


class Decider:
    """Writes clauses for the `watched` nodes only, and watches more as solutions strand them.

    Leaving nodes out only relaxes the question, so a refusal holds for the whole network.
    """

    def __init__(
        self,
        problem: RadiusProblem,
        options: ProofOptions,
        watch_all: bool = False,
        effort: float = math.inf,
    ) -> None:
        if options.solver not in ("auto", "cp-sat"):
            raise NotApplicableError(
                f"solver {options.solver!r} does not suit this model's clauses: use cp-sat."
            )
        self.times = times_of(problem)
        self.watched = np.full(problem.n, watch_all or problem.n <= _FEW_NODES)
        self._options, self._effort_left = options, effort

    def watch_outskirts(self, hub_of: np.ndarray, among: np.ndarray | None = None) -> None:
        """Watch the remotest node of each cluster."""
        access = access_times(self.times, hub_of)
        nodes = np.arange(len(hub_of)) if among is None else among
        nodes = nodes[np.argsort(-access[nodes], kind="stable")]
        self.watched[nodes[np.unique(hub_of[nodes], return_index=True)[1]]] = True

    def decide(self, limit: float, fewest: int, most: int, clock: Clock) -> Answer:
        """A design with `fewest` to `most` hubs: as few as can be, if the clock allows."""
        allowed = possible_assignments(self.times, limit, clock)
        if not allowed.any(axis=1).all() or allowed.diagonal().sum() < fewest:
            return Answer(None, most + 1)
        separated = separated_nodes(allowed)
        self.watched[separated] = True
        fewest = max(fewest, len(separated))
        while fewest <= most and self._effort_left > 0 and not clock.expired:
            partial, fewest = self._solve(limit, allowed, fewest, most, clock)
            if partial is None:
                break
            if (hub_of := self._completed(partial, limit)) is not None:
                return Answer(hub_of, fewest)
        return Answer(None, fewest)

    def _solve(
        self, limit: float, allowed: np.ndarray, fewest: int, most: int, clock: Clock
    ) -> Answer:
        nodes = np.flatnonzero(self.watched)
        try:
            clauses = Clauses(self.times, limit, allowed, nodes, clock.part(_BUILDING_SHARE))
        except TooLargeError:
            return Answer(None, fewest)
        clauses.count_hubs(fewest, most, minimise=fewest < most)
        solver = cp_model_helper.SolveWrapper()
        solver.set_parameters(self._parameters(clock))
        response = solver.solve(clauses.proto)
        self._effort_left -= response.deterministic_time
        if response.status == _Status.MODEL_INVALID:
            raise RuntimeError(f"CP-SAT refused the clauses: {response.solution_info}")
        if response.status == _Status.INFEASIBLE:
            return Answer(None, most + 1)
        if fewest < most:
            fewest = max(fewest, min(most, response.inner_objective_lower_bound))
        if response.status == _Status.UNKNOWN:
            return Answer(None, fewest)
        return Answer(clauses.allocation(np.array(list(response.solution)), len(allowed)), fewest)

    def _parameters(self, clock: Clock) -> Any:
        parameters = cp_model_helper.SatParameters()
        parameters.num_workers = self._options.threads
        parameters.max_time_in_seconds = clock.left
        parameters.max_deterministic_time = self._effort_left
        parameters.catch_sigint_signal = False
        parameters.cp_model_presolve = False
        parameters.cp_model_probing_level = 0
        parameters.symmetry_level = 0
        parameters.linearization_level = 0
        parameters.optimize_with_core = True
        return parameters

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
        if self._options.warm_start and descend(times, hub_of, limit, True, 0) <= limit:
            return hub_of
        return None
