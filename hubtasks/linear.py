"""A mixed-integer programme, built from whole arrays and solved through OR-Tools' MathOpt."""

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any

import numpy as np
from ortools.math_opt import model_pb2
from ortools.math_opt.python import mathopt
from scipy.sparse import coo_array

from hubtasks.clock import Clock
from hubtasks.tolerances import OPTIMAL_GAP
from instances.errors import NotApplicableError

_SOLVERS = {
    "auto": mathopt.SolverType.HIGHS,
    "highs": mathopt.SolverType.HIGHS,
    "scip": mathopt.SolverType.GSCIP,
    "cp-sat": mathopt.SolverType.CP_SAT,
}
_Reason = mathopt.TerminationReason
_BOUND_HOLDS = (_Reason.OPTIMAL, _Reason.FEASIBLE, _Reason.NO_SOLUTION_FOUND)
_SCALED_OBJECTIVE = 1e5
_WORST_MISJUDGEMENT = 100
_HIGHEST_COST = 1e9
_NOISE = 1e-6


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
        cost, upper, integer = map(np.concatenate, zip(*self._columns, strict=True))
        # Lowering a prohibitive cost only relaxes the programme, and keeps its arithmetic sound.
        cost = np.minimum(cost * scale, _HIGHEST_COST)
        model = mathopt.Model.from_model_proto(self._proto(cost, upper, integer))
        variables = list(model.variables())
        hints = []
        if hint is not None:
            hints = [mathopt.SolutionHint(dict(zip(variables, hint.tolist(), strict=True)))]
        if clock.expired:
            return LinearSolution()
        try:
            result = mathopt.solve(
                model,
                _SOLVERS[solver],
                params=_parameters(_SOLVERS[solver], clock, threads),
                model_params=mathopt.ModelSolveParameters(solution_hints=hints),
            )
        except AttributeError as disguised:  # how MathOpt 9.15 reports every solver error
            raise RuntimeError(f"OR-Tools failed: {disguised.__context__}") from disguised
        reason = result.termination.reason
        found = result.has_primal_feasible_solution()
        return LinearSolution(
            values=np.array(result.variable_values(variables)) if found else None,
            bound=(result.dual_bound() - _NOISE) / scale if reason in _BOUND_HOLDS else math.nan,
            infeasible=reason == _Reason.INFEASIBLE,
        )

    def _proto(self, cost: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> Any:
        proto = model_pb2.ModelProto()
        proto.variables.ids.extend(range(self.size))
        proto.variables.lower_bounds.extend([0.0] * self.size)
        proto.variables.upper_bounds.extend(upper.astype(float).tolist())
        proto.variables.integers.extend(integer.tolist())
        proto.objective.linear_coefficients.ids.extend(np.flatnonzero(cost).tolist())
        proto.objective.linear_coefficients.values.extend(cost[cost != 0].tolist())

        lower, upper = map(np.concatenate, zip(*self._limits, strict=True))
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = coo_array((value.astype(float), (row, column)), (self._height, self.size)).tocsr()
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


def _parameters(solver: mathopt.SolverType, clock: Clock, threads: int) -> mathopt.SolveParameters:
    parameters = mathopt.SolveParameters(
        time_limit=timedelta(seconds=min(clock.left, 1e9)),
        relative_gap_tolerance=OPTIMAL_GAP / 10,
        absolute_gap_tolerance=0.0,
        # With presolve, HiGHS and SCIP each "prove" a wrong optimum on a median of five nodes or
        # fewer: see test_presolve_does_not_cut_off_the_optimum.
        presolve=mathopt.Emphasis.OFF,
    )
    if solver == mathopt.SolverType.HIGHS:
        parameters.highs.int_options["threads"] = _highs_threads().setdefault("count", threads)
    else:
        parameters.threads = threads
        parameters.cp_sat.catch_sigint_signal = False
    return parameters


@cache
def _highs_threads() -> dict[str, int]:
    """HiGHS keeps the thread count of a process's first solve, and fails if given another."""
    return {}
