from math import inf, nan

import pytest
from numpy.testing import assert_allclose

from hubgrid import analysis
from tests.support.cubes import PENDING, ended, found, make_cube, proven

pytestmark = pytest.mark.filterwarnings("error")
INFEASIBLE, UNKNOWN = ended("infeasible"), ended("unknown")
PHI = [0.5, 0.6, 0.7, 0.8, 0.9]
A, B, C = (0, 0, 2, 2, 2), (0, 0, 0, 3, 3), (0, 2, 2, 2, 0)


def along_phi(cells, sense="min"):
    return make_cube({"exact": cells}, "phi", PHI, sense)


@pytest.mark.parametrize(
    ("cells", "sense", "prices", "base"),
    [
        ([proven(80), proven(80), 100, UNKNOWN, INFEASIBLE], "min", [0, 0, 0.25, nan, inf], 0.5),
        ([PENDING, proven(80), 60, 40, INFEASIBLE], "max", [nan, 0, 0.25, 0.5, inf], 0.6),
        ([0, 0, 2, PENDING, PENDING], "min", [0, 0, inf, nan, nan], 0.5),
        ([INFEASIBLE] * 5, "min", [nan] * 5, nan),
    ],
)
def test_the_price_of_confidence_is_against_the_lowest_phi_with_a_design(
    cells, sense, prices, base
):
    price = analysis.price_of_confidence(along_phi(cells, sense).isel(phi=slice(None, None, -1)))
    assert_allclose(price["price"], prices)
    assert_allclose(price["base"], base)


def test_a_price_is_proven_only_where_both_ends_are():
    cells = [proven(80), proven(80), 100, UNKNOWN, INFEASIBLE]
    flags = analysis.price_of_confidence(along_phi(cells))["proven"]
    assert flags.values.tolist() == [True, True, False, False, True]
    assert not analysis.price_of_confidence(along_phi([80, *cells[1:]]))["proven"].any()


@pytest.mark.parametrize(
    ("cells", "highest", "is_proven"),
    [
        ([1, 1, 0, INFEASIBLE, INFEASIBLE], 0.7, True),
        ([1, 1, 2, UNKNOWN, INFEASIBLE], 0.7, False),
        ([1, PENDING, 2, INFEASIBLE, PENDING], 0.7, False),
        ([INFEASIBLE, 1, 1, 1, 1], 0.9, True),
        ([INFEASIBLE] * 5, nan, True),
        ([PENDING] * 5, nan, False),
    ],
)
def test_the_highest_feasible_phi_is_proven_only_by_infeasibility_above(cells, highest, is_proven):
    limit = analysis.highest_feasible(along_phi(cells))
    assert_allclose(limit["highest"], highest)
    assert limit["proven"] == is_proven


@pytest.mark.parametrize(("sense", "best"), [("min", A), ("max", B)])
def test_the_best_design_follows_the_sense_and_prefers_a_proof(sense, best):
    runs = {
        "ga": [[found(1, hub_of=A), found(2, hub_of=B)], [found(0, hub_of=A)] * 2, [UNKNOWN] * 2],
        "mip": [PENDING, proven(0, hub_of=C), INFEASIBLE],
    }
    designs = analysis.best_designs(make_cube(runs, sense=sense))
    assert designs["hub_of"].values.tolist() == [list(best), list(C), [-1] * 5]
    assert designs["is_hub"].sum("node").values.tolist() == [2, 2, 0]


def test_a_site_that_serves_no_node_first_is_still_a_hub():
    cells = make_cube({"ga": [found(1, hub_of=A, hubs=[0, 2, 4])]})
    assert analysis.best_designs(cells)["is_hub"].values.tolist() == [[1, 0, 1, 0, 1]]


@pytest.fixture
def sweep():
    """C allocates otherwise than A, with the same hubs."""
    cells = [proven(0, hub_of=A), proven(2, hub_of=C), found(3, hub_of=B), PENDING]
    cells += [proven(4, hub_of=B), proven(5, hub_of=B), INFEASIBLE]
    return make_cube({"exact": cells}, "budget", [0, 10, 20, 30, 40, 50, 60])


def test_a_range_ends_where_the_hubs_change_or_no_design_is_known(sweep):
    ranges = analysis.stable_ranges(sweep, "budget").to_dataframe()
    assert ranges[["start", "stop", "points", "hubs", "proven"]].values.tolist() == [
        [0, 10, 2, "1; 3", True],
        [20, 20, 1, "1; 4", False],
        [40, 50, 2, "1; 4", True],
    ]
    assert analysis.stable_ranges(sweep.sel(budget=[30, 60]), "budget").sizes["range"] == 0


def test_hub_frequency_is_over_the_instances_that_have_a_design(sweep):
    hubs = analysis.hub_frequency(sweep)
    assert hubs["designs"] == 5
    assert_allclose(hubs["frequency"], [1, 0, 2 / 5, 3 / 5, 0])
