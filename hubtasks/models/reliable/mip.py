"""The proof by OR-Tools: a MIP for each case that the bounds leave open.

    minimise  Σ cost[e]·y[e]                       over entries e = (i, j, k, m)
    (1)  Σ_k z[i,k] = 1
    (2)  Σ_m y[i,j,k,m] = z[i,k],   Σ_k y[i,j,k,m] = z[j,m]

With capacities, an entry's cost comes from a direct link x or an option c on each flow's menu:

    (3)  x[e] + Σ over the menu of c = y[e],  for each of the entry's two flows
    (4)  Σ flow·(places that the option gives hub k)·c ≤ capacity[k]
"""

import math
from functools import partial

import numpy as np

from hubtasks.method import Outcome, Run
from hubtasks.models.reliable.cases import Case
from hubtasks.models.reliable.enumeration import prove
from hubtasks.models.reliable.formulation import CapacitatedProgramme, CaseProgramme
from hubtasks.models.reliable.problem import ReliableProblem
from instances.errors import NotApplicableError

MOST_VARIABLES = 300_000
MOST_CHAIN_PAIRS = 10**7
SECONDS_TO_BUILD_A_VARIABLE = 3e-5
"""Generous. Handing a model to OR-Tools cannot be interrupted, so it is not begun too late."""


def solve(problem: ReliableProblem, run: Run) -> Outcome:
    if run.solver == "cp-sat":
        raise NotApplicableError(
            "solver 'cp-sat' would round this model's costs: use highs or scip."
        )
    return prove(problem, run, partial(_settle, run=run))


def _settle(case: Case, allowed: np.ndarray, run: Run) -> float:
    proof, p = case.hub_set.proof, len(case.fortified)
    tables, bound = case.exact(allowed), case.base
    programme: CaseProgramme | CapacitatedProgramme
    if proof.problem.capacitated:
        if (bound := proof.tighten(tables, bound)) >= proof.cutoff:
            return bound
        entries = case.hub_set.entries_within(tables.allowed)[0]
        if len(entries) * _most_chains(p, int(case.fortified.sum())) ** 2 > MOST_CHAIN_PAIRS:
            return bound
        programme = CapacitatedProgramme(case, tables.allowed, entries)
    else:
        programme = CaseProgramme(case, tables)
    if programme.size > min(MOST_VARIABLES, proof.clock.left / SECONDS_TO_BUILD_A_VARIABLE):
        return bound

    cutoff = proof.cutoff
    if cutoff < math.inf:
        programme.cap_objective(cutoff - case.base, cutoff)
    typical = cutoff if cutoff < math.inf else 0.0
    while True:
        solution = programme.solve(proof.clock, run.solver, run.threads, None, typical)
        if solution.infeasible:
            return cutoff
        bound = float(np.fmax(bound, solution.bound))
        if solution.values is None or proof.offer(programme.design(solution.values)):
            return bound
        programme.exclude(solution.values)  # within the solver's tolerance, but not within ours


def _most_chains(p: int, fortified: int) -> int:
    return (fortified + 2) * max(1, p - fortified)
