"""A mixed-integer programme, built from whole arrays and solved through OR-Tools' MathOpt."""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    parameters_pb2,
    result_pb2,
)
from ortools.math_opt.core.python import solver as math_opt
from scipy.sparse import coo_array

from hubtasks.clock import Clock
from hubtasks.tolerances import CLOSING_GAP
from instances.errors import NotApplicableError

_SOLVERS = {
    "auto": parameters_pb2.SOLVER_TYPE_HIGHS,
    "highs": parameters_pb2.SOLVER_TYPE_HIGHS,
    "scip": parameters_pb2.SOLVER_TYPE_GSCIP,
    "cp-sat": parameters_pb2.SOLVER_TYPE_CP_SAT,
}
_BOUND_HOLDS = (
    result_pb2.TERMINATION_REASON_OPTIMAL,
    result_pb2.TERMINATION_REASON_FEASIBLE,
    result_pb2.TERMINATION_REASON_NO_SOLUTION_FOUND,
)
_SCALED_OBJECTIVE = 1e5
_WORST_MISJUDGEMENT = 100
_HIGHEST_COST = 1e9
_NOISE = 1e-6
_SAFE_ENTRIES_A_SECOND = 20_000
_SAFE_ENTRIES = 40_000
"""The solvers heed their time limit late on large programmes. Past these sizes for the time left,
they run in a process of their own, which can be killed."""


@dataclass(frozen=True)
class LinearSolution:
    values: np.ndarray | None = None
    bound: float = math.nan
    infeasible: bool = False


class LinearProgramme:
    """Minimises. Variables are arrays of indices, bounded below by 0; an index of -1 is absent."""

    def __init__(self) -> None:
        self.size = 0
        self._height = 0
        self._columns: list[tuple[np.ndarray, ...]] = []
        self._limits: list[tuple[np.ndarray, ...]] = []
        self._entries: list[tuple[np.ndarray, ...]] = []

    def variables(
        self, where: np.ndarray, cost: Any = 0.0, upper: Any = 1.0, integer: bool = False
    ) -> np.ndarray:
        """A variable wherever `where` is true. `cost` and `upper` broadcast to its shape."""
        indices = np.full(where.shape, -1, dtype=np.int64)
        indices[where] = self.size + np.arange(where.sum())
        self.size += int(where.sum())
        parts = (cost, upper, integer)
        self._columns.append(tuple(np.broadcast_to(part, where.shape)[where] for part in parts))
        return indices

    def constrain(
        self,
        shape: tuple[int, ...],
        *terms: tuple[Any, Any],
        lower: Any = -math.inf,
        upper: Any = math.inf,
    ) -> None:
        """Rows lower ≤ Σ coefficient·variable ≤ upper, one for each index of `shape`.

        A term is (coefficients, variables). Together they have the rows' axes first, of full
        length or of length 1; any further axes are summed over.
        """
        rows = self._height + np.arange(math.prod(shape)).reshape(shape)
        self._height += rows.size
        self._limits.append(tuple(np.broadcast_to(end, shape).ravel() for end in (lower, upper)))
        for term in terms:
            coefficients, variables = np.broadcast_arrays(*term)
            padded_rows = rows.reshape(shape + (1,) * (variables.ndim - len(shape)))
            row, column, value = np.broadcast_arrays(padded_rows, variables, coefficients)
            present = (column >= 0) & (value != 0)
            self._entries.append((row[present], column[present], value[present]))

    def constrain_sparse(
        self,
        count: int,
        *terms: tuple[Any, Any, Any],
        lower: Any = -math.inf,
        upper: Any = math.inf,
    ) -> None:
        """As `constrain`, for `count` rows, with each term as (rows, coefficients, variables)."""
        for term in terms:
            row, value, column = np.broadcast_arrays(*term)
            present = column >= 0
            self._entries.append((self._height + row[present], column[present], value[present]))
        self.constrain((count,), lower=lower, upper=upper)

    def solve(
        self,
        clock: Clock,
        solver: str = "auto",
        threads: int = 1,
        hint: np.ndarray | None = None,
        typical_objective: float = 0.0,
    ) -> LinearSolution:
        """`typical_objective` scales the costs, since the solvers' tolerances are absolute."""
        cost, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        if solver == "cp-sat" and not integer.all():
            raise NotApplicableError(
                "solver 'cp-sat' would round this model's continuous variables: use highs or scip."
            )
        size = abs(typical_objective) or np.abs(cost).max(initial=0) or 1.0
        best = None
        while True:
            solution = self._solve_scaled(_SCALED_OBJECTIVE / size, clock, solver, threads, hint)
            if solution.values is None:
                return solution if best is None else LinearSolution(best)
            best = hint = np.clip(
                np.where(integer, solution.values.round(), solution.values), 0, upper
            )
            found = abs(cost @ best)
            if found == 0 or found > size / _WORST_MISJUDGEMENT:
                return solution
            # The costs that matter were lost among the tolerances, so that bound is not trusted.
            size = found

    def _solve_scaled(
        self, scale: float, clock: Clock, solver: str, threads: int, hint: np.ndarray | None
    ) -> LinearSolution:
        if clock.expired:
            return LinearSolution()
        cost, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        # Lowering a prohibitive cost only relaxes the programme, and keeps its arithmetic sound.
        with np.errstate(over="ignore"):
            columns = (np.minimum(cost * scale, _HIGHEST_COST), upper, integer)
        limits, entries = (
            tuple(map(np.concatenate, zip(*parts, strict=True)))
            for parts in (self._limits, self._entries)
        )
        request = _Request(columns, limits, entries, hint, solver, threads)
        if len(entries[0]) <= _SAFE_ENTRIES + _SAFE_ENTRIES_A_SECOND * clock.left:
            values, bound, infeasible = _solved(request, clock)
        else:
            values, bound, infeasible = _solved_apart(request, clock)
        return LinearSolution(values, (bound - _NOISE) / scale, infeasible)


class _Request(NamedTuple):
    columns: tuple[np.ndarray, ...]
    limits: tuple[np.ndarray, ...]
    entries: tuple[np.ndarray, ...]
    hint: np.ndarray | None
    solver: str
    threads: int


_Reply = tuple[np.ndarray | None, float, bool]


def _solved(request: _Request, clock: Clock) -> _Reply:
    """Through MathOpt's protocol buffers: its Python objects cost more than a small solve."""
    model, hints = _proto(request), model_parameters_pb2.ModelSolveParametersProto()
    if request.hint is not None:
        hint = hints.solution_hints.add().variable_values
        hint.ids.extend(range(len(request.hint)))
        hint.values.extend(request.hint.tolist())
    if clock.expired:
        return None, math.nan, False
    result = math_opt.solve(
        model,
        _SOLVERS[request.solver],
        parameters_pb2.SolverInitializerProto(),
        _parameters(_SOLVERS[request.solver], clock, request.threads),
        hints,
        None,
        callback_pb2.CallbackRegistrationProto(),
        None,
        None,
    )
    values, reason = None, result.termination.reason
    if result.solutions and reason in _BOUND_HOLDS[:2]:
        found = result.solutions[0].primal_solution.variable_values
        values = np.zeros(len(request.columns[0]))
        values[list(found.ids)] = list(found.values)
    bound = result.termination.objective_bounds.dual_bound if reason in _BOUND_HOLDS else math.nan
    return values, bound, reason == result_pb2.TERMINATION_REASON_INFEASIBLE


def _solved_apart(request: _Request, clock: Clock) -> _Reply:
    """In a child process, killed if it passes the time limit by much."""
    command = [sys.executable, "-P", "-m", __name__, str(clock.left), str(time.time())]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as child:
        assert child.stdin
        assert child.stdout
        timer = threading.Timer(min(1.1 * clock.left + 0.3, 1e6), child.kill)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(tuple(request), child.stdin, pickle.HIGHEST_PROTOCOL)
            child.stdin.flush()
            reply: _Reply = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            if not clock.expired:
                raise RuntimeError(f"OR-Tools ended with exit code {child.wait()}.") from None
            reply = (None, math.nan, False)
        finally:
            timer.cancel()
            child.kill()
            with contextlib.suppress(OSError):
                child.stdin.close()
    return reply


def _serve(seconds: float, since: float) -> None:
    """The child's side of `_solved_apart`."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # solvers print
    pipe = os.dup(0)  # on Windows, a pending read of standard input blocks the loading of libraries
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    request = _Request(*pickle.load(os.fdopen(pipe, "rb", closefd=False)))

    def follow_parent() -> None:
        os.read(pipe, 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    pickle.dump(_solved(request, Clock(seconds, time.time() - since)), replies)
    replies.flush()


def _proto(request: _Request) -> Any:
    cost, upper, integer = request.columns
    proto = model_pb2.ModelProto()
    proto.variables.ids.extend(range(len(cost)))
    proto.variables.lower_bounds.extend([0.0] * len(cost))
    proto.variables.upper_bounds.extend(upper.astype(float).tolist())
    proto.variables.integers.extend(integer.tolist())
    proto.objective.linear_coefficients.ids.extend(np.flatnonzero(cost).tolist())
    proto.objective.linear_coefficients.values.extend(cost[cost != 0].tolist())

    lower, upper = request.limits
    row, column, value = request.entries
    matrix = coo_array((value.astype(float), (row, column)), (len(lower), len(cost))).tocsr()
    matrix.eliminate_zeros()
    binding = (np.diff(matrix.indptr) > 0) | (lower > 0) | (upper < 0)
    entries = matrix[binding].tocoo()
    proto.linear_constraints.ids.extend(range(binding.sum()))
    proto.linear_constraints.lower_bounds.extend(lower[binding].astype(float).tolist())
    proto.linear_constraints.upper_bounds.extend(upper[binding].astype(float).tolist())
    proto.linear_constraint_matrix.row_ids.extend(entries.row.tolist())
    proto.linear_constraint_matrix.column_ids.extend(entries.col.tolist())
    proto.linear_constraint_matrix.coefficients.extend(entries.data.tolist())
    return proto


def _parameters(solver: Any, clock: Clock, threads: int) -> Any:
    parameters = parameters_pb2.SolveParametersProto(
        time_limit=timedelta(seconds=min(clock.left, 1e9)),
        relative_gap_tolerance=CLOSING_GAP,
        absolute_gap_tolerance=0.0,
        # With presolve, HiGHS and SCIP each "prove" a wrong optimum on a median of five nodes or
        # fewer: see test_presolve_does_not_cut_off_the_optimum.
        presolve=parameters_pb2.EMPHASIS_OFF,
    )
    if solver == _SOLVERS["highs"]:
        parameters.highs.int_options["threads"] = _highs_threads().setdefault("count", threads)
    else:
        parameters.threads = threads
        parameters.cp_sat.catch_sigint_signal = False
    return parameters


@cache
def _highs_threads() -> dict[str, int]:
    """HiGHS keeps the thread count of a process's first solve, and fails if given another."""
    return {}


if __name__ == "__main__":
    _serve(*map(float, sys.argv[1:]))
