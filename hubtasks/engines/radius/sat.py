"""The clauses, solved on CP-SAT."""

from typing import Any

import numpy as np
from ortools.sat.python import cp_model_helper

from hubtasks.clock import Clock
from hubtasks.engines.radius.answer import Answer
from hubtasks.engines.radius.clauses import Clauses, TooLargeError
from hubtasks.engines.radius.times import Times

_Status = cp_model_helper.CpSolverStatus
_BUILDING_SHARE = 0.15
"""Of the time left. CP-SAT takes longer to load clauses than we to write them, and cannot stop."""


class SatSolver:
    """`effort` is the deterministic time that all its calls together may take."""

    def __init__(self, times: Times, threads: int, effort: float) -> None:
        self._times, self._threads, self._effort_left = times, threads, effort

    def solve(
        self,
        limit: float,
        allowed: np.ndarray,
        nodes: np.ndarray,
        fewest: int,
        most: int,
        clock: Clock,
    ) -> Answer:
        if self._effort_left <= 0:
            return Answer(None, fewest)
        try:
            clauses = Clauses(self._times, limit, allowed, nodes, clock.part(_BUILDING_SHARE))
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
        parameters.num_workers = self._threads
        parameters.max_time_in_seconds = clock.left
        parameters.max_deterministic_time = self._effort_left
        parameters.catch_sigint_signal = False
        parameters.cp_model_presolve = False
        parameters.cp_model_probing_level = 0
        parameters.symmetry_level = 0
        parameters.use_sat_inprocessing = False
        parameters.linearization_level = 0
        parameters.optimize_with_core = True
        return parameters
