"""The hierarchical model's parameters, evaluator and defaults."""

import numpy as np
import pytest

import hubgrid
from hubtasks.build import build_problem
from instances.errors import InputError, NotApplicableError
from instances.network import Network

# Node 0 is under hub 1, under central hub 2. Its one unit of flow goes to central hub 3.
PLACES = np.array([0.0, 80, 240, 1040])
LINE = Network(np.outer([1, 0, 0, 0], [0, 0, 0, 1]), abs(PLACES[:, None] - PLACES))
SETTINGS = {
    **{"p": 3, "central": 2, "alpha": 0.5, "alpha_hub": 0.75, "measure": "eydi"},
    **{"share": [1, 2], "truck_rate": 1, "trunk_rate": 2, "air_rate": 3, "air_fee": 7},
    **{"late_penalty": [10, 1], "due": [4, 7], "deadline": 20},
}
DESIGN = {"hub_of": [1, 1, 2, 3], "central_of": [2, 2, 2, 3], "air_links": [[2, 3, 0]]}


def line(**changes):
    return build_problem("hierarchical", LINE, SETTINGS | changes)


def test_each_term_follows_the_formula():
    """The truck covers 80 + 0.75·160 in 2.5 hours; then air takes 2.5, and road 5."""
    evaluation = line().evaluate(DESIGN)
    assert evaluation.feasible
    assert evaluation.terms == pytest.approx(
        {"truck": 3 * 200, "trunk": 2 * 800, "air": 1200, "air_fees": 7, "lateness": 10 + 1}
    )


def test_each_discount_defaults_to_the_one_that_it_replaces():
    derived = line(alpha_hub=None, alpha_air=0.2).derived
    assert (derived["alpha_hub"], derived["alpha_hub_time"]) == (0.55, 0.55)
    assert (derived["alpha_time"], derived["alpha_air_time"]) == (0.5, 0.2)
    assert line(alpha=1, alpha_hub=None).derived["alpha_hub"] == 1


@pytest.mark.parametrize(
    ("changes", "design", "violation"),
    [
        ({"air_allowed": False}, {}, "air from 3 to 4 is not allowed"),
        ({"deadline": [20, 7]}, {}, "commodity 1 from 1 to 4 takes 7.5 hours"),
        ({"central_candidates": [0, 1, 2]}, {}, "4 is not among central_candidates"),
        ({"central": 1}, {}, "2 central hubs, not 1"),
        ({}, {"central_of": [3, 2, 2, 3]}, "different central hubs"),
        ({}, {"central_of": [0, 0, 0, 3]}, "not its own hub"),
        ({}, {"central_hubs": [1, 3]}, "central_hubs are not"),
        *[({}, {"central_of": bad}, "central_of must") for bad in (None, [2], [9] * 4, [0.5] * 4)],
        *[
            ({}, {"air_links": bad}, "air_links must")
            for bad in (None, [[1, 3, 0]], [[2, 2, 0]], [[2, 3, 2]], [[2, 3], [3, 2, 0]])
        ],
    ],
)
def test_each_fault_of_a_design_is_named(changes, design, violation):
    assert violation in line(**changes).evaluate(DESIGN | design).violations[0]


@pytest.mark.parametrize("changes", [{"central": 4}, {"central_candidates": [0]}])
def test_more_central_hubs_than_there_can_be_is_not_applicable(changes):
    with pytest.raises(NotApplicableError, match="central = "):
        line(**changes)


@pytest.mark.parametrize(
    ("name", "value"),
    [("due", [1, 2, 3]), ("air_rate", [1, -1]), ("air_speed", 0), ("alpha_hub", 1.5)],
)
def test_a_parameter_that_does_not_fit_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        line(**{name: value})


def test_a_deadline_that_no_route_meets_is_named():
    result = hubgrid.solve("hierarchical", LINE, **SETTINGS | {"deadline": [20, 2]})
    assert result.status == "infeasible"
    assert "commodity 1" in result.message


@pytest.mark.parametrize("name", ["random", "cities:IR", "cab", "ap", "tr"])
def test_defaults_fly_some_cargo_and_leave_some_late(name, request):
    if name in ("cab", "ap", "tr"):
        request.getfixturevalue("benchmark_data")
    for n, p in ((5, 2), (10, 4), (20, 3)):
        assert min(hubgrid.solve("hierarchical", name, n=n, p=p).terms.values()) > 0


@pytest.mark.parametrize(("p", "central"), [(1, 1), (4, 1), (4, 4), (7, 3)])
def test_defaults_can_be_met_without_air_or_discount_at_full_confidence(p, central):
    settings = {"p": p, "central": central, "alpha": 1, "phi": 1, "air_allowed": False}
    assert hubgrid.solve("hierarchical", "random", n=7, **settings).status == "optimal"


def test_default_limits_do_not_move_with_what_is_swept():
    network = hubgrid.load_network("random", 12)
    swept = {"p": 6, "central": 1, "phi": 0.1, "alpha": 0.3, "deadline_factor": 2}
    plain, other = (build_problem("hierarchical", network, given) for given in ({}, swept))
    assert all(
        plain.derived[name] == other.derived[name] for name in ("due", "deadline", "air_fee")
    )
