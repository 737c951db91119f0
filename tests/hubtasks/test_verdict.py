import math

import pytest

import hubgrid
from hubtasks.build import build_problem
from hubtasks.method import Outcome
from hubtasks.verdict import SolverError, judge

NETWORK = hubgrid.Network(flow=[[0, 1], [1, 0]], distance=[[0, 50], [50, 0]])
PROBLEM = build_problem("median", NETWORK, {"p": 1})
DESIGN = {"hub_of": [0, 0]}


@pytest.mark.parametrize(
    ("outcome", "status"),
    [
        (Outcome(DESIGN, 100), "optimal"),
        (Outcome(DESIGN, 99.99995), "optimal"),
        (Outcome(DESIGN, 99.9998), "feasible"),
        (Outcome(DESIGN, math.inf), "feasible"),
        (Outcome(DESIGN), "feasible"),
        (Outcome(bound=100), "unknown"),
        (Outcome(infeasible=True), "infeasible"),
    ],
)
def test_optimal_needs_a_bound_within_a_millionth(outcome, status):
    assert judge(PROBLEM, outcome)["status"] == status


@pytest.mark.parametrize(
    "outcome",
    [Outcome(DESIGN, 101), Outcome({"hub_of": [1, 0]}, 1), Outcome(DESIGN, infeasible=True)],
)
def test_a_method_that_contradicts_the_evaluator_fails(outcome):
    with pytest.raises(SolverError):
        judge(PROBLEM, outcome)


def test_names_stay_text_in_a_results_summary():
    network = hubgrid.Network(NETWORK.flow, NETWORK.distance, names=["<b>x", "y"])
    result = hubgrid.solve("median", network, p=2)
    assert "<b>x" in repr(result)
    assert "&lt;b&gt;x" in result._repr_html_()
