import numpy as np
import pandas as pd
import pytest

import hubgrid
from hubtasks.fuzzy import Confidence
from hubtasks.parameters import CHANCE, NodeSet, PerNode, PerPair

NETWORK = hubgrid.Network(
    np.ones((3, 3)), 1 - np.eye(3), names=["a", "b", "New York"], columns={"rent": [7, 8, 9]}
)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2, [2, 2, 2]),
        ([1, 2, 3], [1, 2, 3]),
        ("rent", [7, 8, 9]),
        (pd.Series({"New York": 3, "a": 1, "b": 2}), [1, 2, 3]),
    ],
)
def test_a_per_node_value_is_a_number_a_list_or_a_column(value, expected):
    assert PerNode().resolve("cost", value, NETWORK).tolist() == expected


@pytest.mark.parametrize(
    ("kind", "value", "complaint"),
    [
        (PerNode(), [1, 2], "cost needs 3 values"),
        (PerNode(CHANCE), [0, 1.5, 0], r"cost\[1\] must be a number from 0 to 1"),
        (PerNode(), pd.Series({"x": 1, "y": 2, "z": 3}), "labels"),
        (PerPair(), np.ones((2, 3)), "3 × 3 values"),
        (PerPair(), "rent", "matrix"),
        (NodeSet(), [3], "from 0 to 2"),
        (NodeSet(), ["Boston"], "no node named 'Boston'"),
    ],
)
def test_a_malformed_value_is_refused_with_its_place(kind, value, complaint):
    with pytest.raises(hubgrid.InputError, match=complaint):
        kind.resolve("cost", value, NETWORK)


@pytest.mark.parametrize(
    "value", [[0, 2], ["a", "new york"], [True, False, True], np.array([2, 0])]
)
def test_nodes_are_chosen_by_index_name_or_flag(value):
    assert NodeSet().resolve("candidates", value, NETWORK).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("measure", "phi", "stretch", "limit"),
    [
        ("possibility", 0.75, 0.95, 110),
        ("necessity", 0.75, 1.3, 92.5),
        ("credibility", 0.25, 0.9, 120),
        ("credibility", 0.75, 1.2, 95),
        ("jimenez", 0.75, 1.125, 101.25),
        ("eydi", 0.75, 1, 110),
        ("eydi-printed", 0.75, 1, 70),
        ("shahin-printed", 0.75, 0.9, 120),
    ],
)
def test_each_measure_gives_the_worked_stretch_and_limit(measure, phi, stretch, limit):
    confidence = Confidence(measure, phi, (0.8, 1.4))
    assert confidence.stretch == pytest.approx(stretch)
    assert confidence.limit(90, 100, 140) == pytest.approx(limit)
    assert confidence.limit(0.3, 0.3, 0.3) == 0.3


def test_the_printed_shahin_measure_needs_half_confidence():
    with pytest.raises(hubgrid.InputError, match="phi"):
        Confidence("shahin-printed", 0.4, (0.8, 1.2))
