"""The green model's parameters, evaluator, defaults and paper."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hubgrid
from hubtasks.build import build_problem
from instances.errors import InputError
from tests.support.cases import network_of, small_cases

EXAMPLES = Path(__file__).parents[3] / "examples"
EXAMPLE = small_cases("green")[-1]
PRINTED = {"hub_of": EXAMPLE["hub_of"], "vehicles": [[1, 2, 2], [2, 1, 2]]}


def example(**changes):
    return build_problem("green", network_of(EXAMPLE), EXAMPLE["parameters"] | changes)


def test_the_example_study_gives_the_papers_design():
    study = tomllib.loads((EXAMPLES / "green-six-nodes.toml").read_text())
    settings = {name: study["grid"][name] for name in ("p", "alpha", "phi")}
    network = hubgrid.load_network(EXAMPLES / study["grid"]["network"])
    result = hubgrid.solve("green", network, **settings, **study["models"]["green"])
    assert result.design == {"hubs": [1, 2], **PRINTED}
    assert result.objective == pytest.approx(EXAMPLE["objective"])
    assert result.terms["pollution"] == 40


@pytest.mark.parametrize(
    ("changes", "vehicle", "violation"),
    [
        ({"available": [[1, 1, 0]] * 6}, 2, "air from 2 to 3 is not available"),
        ({"vehicle_capacity": [9, 9, 0.1]}, 2, "over its vehicle_capacity of 0.1"),
        ({"capacity_factor": 1e-4}, 2, "over its vehicle_capacity of 0.05"),
        ({}, 0, "past its deadline of"),
        ({"deadline_factor": 0.5}, 2, "past its deadline of"),
    ],
)
def test_each_broken_limit_is_named(changes, vehicle, violation):
    design = PRINTED | {"vehicles": [[1, 2, vehicle], [2, 1, vehicle]]}
    assert violation in example(**changes).evaluate(design).violations[0]


@pytest.mark.parametrize(
    "vehicles",
    [None, [], "air", [[1, 2, 2]], [[1, 2, 2]] * 2, [[1, 2, 3], [2, 1, 2]], [[1, 2], [2, 1, 2]]],
)
def test_malformed_vehicles_are_a_violation(vehicles):
    assert "vehicles must" in example().evaluate(PRINTED | {"vehicles": vehicles}).violations[0]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("vehicle_time", [1, 2]),
        ("vehicle_capacity", [1, 2, 3, 4]),
        ("available", [[1, 1]] * 6),
        ("available", [[1, 1, 2]] * 6),
        ("available", ["road", "rail", "air"]),
        ("deadline", [[1] * 5] * 5),
        ("pollution", [1, 2]),
        ("deadline_factor", 0),
    ],
)
def test_a_parameter_that_does_not_fit_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        example(**{name: value})


def test_a_table_of_availability_is_matched_by_node_name():
    table = pd.DataFrame(EXAMPLE["parameters"]["available"], index=list("123456"))
    assert np.array_equal(example(available=table[::-1]).available, table)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"available": False}, "vehicle available"),
        ({"vehicle_capacity": 0.001}, "vehicle_capacity"),
        ({"deadline": 5}, "past its deadline of 5"),
    ],
)
def test_an_evident_cause_of_infeasibility_is_given(changes, cause):
    result = hubgrid.solve("green", network_of(EXAMPLE), **EXAMPLE["parameters"] | changes)
    assert result.status == "infeasible"
    assert cause in result.message


@pytest.mark.parametrize("name", ["random", "cities:IR", "cab", "ap", "tr"])
def test_defaults_use_two_vehicles_and_bind(name, request):
    if name in ("cab", "ap", "tr"):
        request.getfixturevalue("benchmark_data")
    for n, p in ((10, 3), (15, 4), (25, 3)):
        result = hubgrid.solve("green", name, n=n, p=p)
        assert len({vehicle for _, _, vehicle in result.design["vehicles"]}) > 1
        assert hubgrid.solve("green", name, n=n, p=p, deadline=np.inf).objective < result.objective


@pytest.mark.parametrize("p", [1, 2, 5, 9])
def test_defaults_can_be_met_at_full_confidence(p):
    assert (
        hubgrid.solve("green", "random", n=9, p=p, phi=1, measure="necessity").status == "optimal"
    )


def test_defaults_do_not_move_with_what_is_swept():
    network = hubgrid.load_network("random", 12)
    swept = {"phi": 0.1, "alpha": 1, "deadline_factor": 2, "capacity_factor": 3}
    plain, other = (build_problem("green", network, settings) for settings in ({}, swept))
    assert plain.derived == other.derived
    assert np.array_equal(plain.pollution, other.pollution)


def test_the_papers_ga_scores_as_the_evaluator_does_and_improves():
    result = hubgrid.solve("green", "random", "paper", n=12)
    assert result.trace[-1][1] == pytest.approx(result.objective)
    assert hubgrid.solve("green", "random", n=12).bound <= result.objective < result.trace[0][1]


def test_the_ga_keeps_a_dirty_hub_where_no_other_meets_the_deadline():
    distance = [[0, 1, 1], [1, 0, 9], [1, 9, 0]]
    network = hubgrid.Network(flow=np.ones((3, 3)), distance=distance)
    settings = {"pollution": [1e9, 0, 0], "deadline": 5, "hub_handling": 0, "node_handling": 0}
    proof, found = (
        hubgrid.solve("green", network, method, p=1, **settings) for method in ("exact", "ga")
    )
    assert found.design == proof.design
    assert found.design["hubs"] == [0]
