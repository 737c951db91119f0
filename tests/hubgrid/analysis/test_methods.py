from itertools import product
from math import exp, nan

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hubgrid import analysis
from hubgrid.analysis.comparison import holm
from tests.support.cubes import PENDING, ended, found, make_cube, proven

pytestmark = pytest.mark.filterwarnings("error")
UNKNOWN, SKIPPED = ended("unknown"), ended("skipped", nan)


@pytest.fixture(params=["min", "max"])
def unfinished(request):
    """Only the first three instances can be compared, the third on one seed."""
    sign = 1 if request.param == "min" else -1
    exact = [proven(100, 8), proven(0, 1), proven(100, 2), PENDING, ended("infeasible"), SKIPPED]
    ga = [
        [found(100, 1), found(100 + sign, 3)],
        [found(0, 4), UNKNOWN],
        [found(100 + 10 * sign, 1), ended("failed", nan)],
        [5, 5],
        [UNKNOWN] * 2,
        [SKIPPED] * 2,
    ]
    return make_cube({"exact": exact, "ga": ga, "paper": [SKIPPED] * 6}, sense=request.param)


def test_shares_are_over_the_runs_that_every_method_finished(unfinished):
    shares = analysis.share_within(unfinished, [0, 0.01, 0.1, np.inf])
    assert_allclose(shares, [[1, 1, 1, 1], [2 / 5, 3 / 5, 4 / 5, 4 / 5]])
    assert shares["runs"].values.tolist() == [3, 5]
    assert shares.attrs == {
        "instances": 3,
        "instances_unfinished": 1,
        "instances_without_design": 1,
        "runs_left_out": 5,
        "methods_left_out": ["paper"],
    }


def test_a_run_that_misses_the_target_takes_for_ever_in_a_profile(unfinished):
    # Within 1%, exact takes 8, 1 and 2 seconds; ga's medians are 2, for ever and for ever.
    profile = analysis.performance_profile(unfinished, epsilon=0.01)
    assert profile["ratio"].values.tolist() == [1, 4]
    assert_allclose(profile, [[2 / 3, 1], [1 / 3, 1 / 3]])


def test_the_profile_steps_at_each_ratio_to_the_fastest_method():
    times = {"exact": [1, 6, 4, 0], "mip": [2, 2, 20, 0], "ga": [3, 2, 1, 0]}
    cells = make_cube({name: [found(9, at) for at in own] for name, own in times.items()})
    profile = analysis.performance_profile(cells)
    assert profile["ratio"].values.tolist() == [1, 2, 3, 4, 20]
    assert_allclose(profile * 4, [[2, 2, 3, 4, 4], [2, 3, 3, 3, 4], [3, 3, 4, 4, 4]])


def test_the_profile_of_gaps_is_over_objectives():
    profile = analysis.performance_profile(make_cube({"ga": [10, 30], "paper": [12, 20]}), "gap")
    assert_allclose(profile["ratio"], [1, 1.2, 1.5])
    assert_allclose(profile, [[0.5, 0.5, 1], [0.5, 1, 1]])


def signed_rank_p(signed_ranks):
    """The two-sided p-value, from every assignment of signs."""
    ranks = np.abs(signed_ranks)
    sums = [abs(np.dot(signs, ranks)) for signs in product((-1, 1), repeat=len(ranks))]
    return np.mean(np.array(sums) >= abs(sum(signed_ranks)))


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_the_paired_tests_agree_with_enumeration_and_the_formula(sense, sign):
    worse = {"exact": [0] * 7, "ga": [1, 2, 3, 4, 5, 6, 9], "paper": [2, 4, 6, 8, 10, 12, 2]}
    runs = {name: [100 + sign * x for x in own] for name, own in worse.items()}
    tests = analysis.compare(make_cube(runs, sense=sense))
    p = signed_rank_p([-1, -2, -3, -4, -5, -6, 7])
    all_one_way = 2 / 2**7
    expected = [[nan, all_one_way, all_one_way], [all_one_way, nan, p], [all_one_way, p, nan]]
    assert_allclose(tests["p_value"], expected)
    assert_allclose(tests["p_holm"].sel({"method": "ga"}), [3 * all_one_way, nan, p])
    pair = tests.sel({"method": "ga", "other": "paper"})
    assert (pair["wins"], pair["ties"], pair["losses"], pair["statistic"]) == (6, 0, 1, 7)
    assert_allclose(tests["mean_rank"] * 7, [7, 15, 20])
    chi_squared = 12 / (7 * 3 * 4) * (7**2 + 15**2 + 20**2) - 3 * 7 * 4
    assert tests["friedman_statistic"] == pytest.approx(chi_squared)
    assert tests["friedman_p"] == pytest.approx(exp(-chi_squared / 2))


def test_a_missing_design_is_the_greatest_loss_and_ties_are_dropped():
    runs = {"ga": [100, 100, 100, 103, 0, UNKNOWN], "paper": [101, 102, UNKNOWN, 100, 0, UNKNOWN]}
    pair = analysis.compare(make_cube(runs)).sel({"method": "ga", "other": "paper"})
    assert pair["p_value"] == pytest.approx(signed_rank_p([-1, -2, -4, 3]))
    assert (pair["wins"], pair["ties"], pair["losses"]) == (3, 1, 1)
    assert pair["friedman_p"].isnull()


def test_methods_that_differ_by_rounding_alone_are_equal():
    runs = {"exact": [proven(0.3)] * 9, "ga": [0.1 + 0.2] * 9, "paper": [0.3 + 1e-9] * 9}
    tests = analysis.compare(make_cube(runs))
    assert (tests["ties"] == 9).all()
    assert tests["p_holm"].min() == tests["friedman_p"] == 1


def test_holms_correction_steps_down_and_never_falls():
    assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])
    assert_allclose(holm(np.array([0.6, 0.7])), [1, 1])


@pytest.mark.parametrize(
    "runs",
    [
        {"exact": [PENDING, PENDING], "ga": [PENDING, PENDING]},
        {"exact": [proven(1), PENDING], "ga": [PENDING, 2]},
    ],
)
def test_comparisons_of_nothing_are_empty_and_say_so(runs):
    cells = make_cube(runs)
    assert analysis.share_within(cells).isnull().all()
    assert analysis.performance_profile(cells).isnull().all()
    tests = analysis.compare(cells)
    assert tests["p_value"].isnull().all()
    assert (tests.attrs["instances"], tests.attrs["instances_unfinished"]) == (0, 2)
