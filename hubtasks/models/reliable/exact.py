"""The proof without capacities: branch and bound on each case's allocation."""

import math

import numpy as np

from hubtasks.method import Outcome, Run
from hubtasks.models.reliable.cases import Case
from hubtasks.models.reliable.enumeration import prove
from hubtasks.models.reliable.layout import Layout, cheapest_design
from hubtasks.models.reliable.problem import ReliableProblem
from hubtasks.models.reliable.tables import Tables, round_off


def solve(problem: ReliableProblem, run: Run) -> Outcome:
    if problem.capacitated:
        outcome: Outcome = run.model.method("mip").solve(problem, run)
        return outcome
    return prove(problem, run, _branch_and_bound)


def _branch_and_bound(case: Case, allowed: np.ndarray) -> float:
    proof, backbone = case.hub_set.proof, case.hub_set.backbone
    stack = [(case.exact(allowed), case.base)]
    while stack:
        tables, bound = stack.pop()
        bound = proof.tighten(tables, bound)
        if bound >= proof.cutoff:
            continue
        slot_of, excess = round_off(tables)
        if bound + excess < proof.cutoff:
            proof.offer(cheapest_design(proof.costs, Layout(backbone, case.fortified, slot_of)))
        undecided = np.flatnonzero(tables.allowed.sum(axis=1) > 1)
        if len(undecided) == 0 or bound >= proof.cutoff:
            continue
        node = undecided[_stakes(tables, backbone.pairs)[undecided].argmax()]
        elsewhere = tables.copy()
        elsewhere.allowed[node, slot_of[node]] = False
        tables.allowed[node] &= ~elsewhere.allowed[node]
        stack += [(elsewhere, bound), (tables, bound)]
    return math.inf


def _stakes(tables: Tables, pairs: np.ndarray) -> np.ndarray:
    """For each node, the most cost that still hides in its pairs' tables."""
    both = tables.allowed[pairs[:, 0], :, None] & tables.allowed[pairs[:, 1], None, :]
    hidden = np.where(both.reshape(tables.joint.shape), tables.joint, 0).max(axis=1)
    return np.bincount(pairs.ravel(), hidden.repeat(2), len(tables.own))
