"""The designs and statistics of `hubgrid tune`, on responses whose answers are known."""

import csv
import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from hubgrid.tuning.design import Factor, Runs, compromise, runs_from
from hubgrid.tuning.findings import comparison, verdict
from hubgrid.tuning.surface import Quadratic, Surface
from hubgrid.tuning.taguchi import Taguchi
from instances.errors import InputError
from tests.support.cases import FOLDER

NAMES = ["population", "crossover", "tournament", "generations"]


def published(response):
    with (FOLDER / "response_surface.csv").open() as file:
        rows = list(csv.DictReader(file))
    coded = np.array([[float(row[name]) for name in NAMES] for row in rows])
    return coded, np.array([float(row[response]) for row in rows])


def unit_factors(count):
    return [Factor(f"ga.x{index}", (-1.0, 0.0, 1.0)) for index in range(count)]


def runs_of(design, gap, seconds):
    """One run a point, with these functions of its values."""
    points = [list(point.values()) for point in design.points]
    return Runs(*(np.array([[[float(f(*at))]] for at in points]) for f in (gap, seconds)))


def test_the_fits_reproduce_the_queueing_papers_table():
    speed, accuracy = (Quadratic(NAMES, *published(name)) for name in ("speed", "accuracy"))
    assert speed.fit.params[1:5] == pytest.approx([-0.0771, -0.0609, -0.0078, -0.0637], abs=5e-5)
    assert speed.fit.rsquared == pytest.approx(0.9289, abs=5e-5)
    assert accuracy.fit.rsquared == pytest.approx(0.9520, abs=5e-5)


def test_the_anova_agrees_with_sums_of_orthogonal_contrasts():
    coded, speed = published("speed")
    rows = {row[0].strip(): row[1:] for row in Quadratic(NAMES, coded, speed).anova("speed").rows}
    linear = ((speed @ coded) ** 2).sum() / 18
    pairs = sum((speed @ (one * other)) ** 2 for one, other in combinations(coded.T, 2)) / 16
    total = ((speed - speed.mean()) ** 2).sum()
    assert rows["residual"][:2] == pytest.approx([13, total * (1 - 0.9289)], rel=1e-3)
    ratio = linear / 4 / (rows["residual"][1] / 13)
    assert rows["linear"] == pytest.approx([4, linear, ratio, stats.f.sf(ratio, 4, 13)])
    assert rows["pairs"][:2] == pytest.approx([6, pairs])
    assert rows["square"][1] == pytest.approx(rows["model"][1] - linear - pairs)


def test_the_composite_design_has_the_papers_points():
    points = [tuple(point.values()) for point in Surface(unit_factors(4)).points]
    assert len(points) == 25
    assert set(points) == set(map(tuple, published("speed")[0].tolist()))


@pytest.mark.parametrize("count", range(2, 7))
def test_a_taguchi_array_holds_every_pair_of_levels_equally_often(count):
    levels = Taguchi(unit_factors(count)).levels
    for one, other in combinations(levels.T, 2):
        times = Counter(zip(one, other, strict=True))
        assert (len(times), len(set(times.values()))) == (9, 1)


@pytest.mark.parametrize(("weight", "choice"), [(1, 3), (0.75, 2), (0.4, 1), (0, 0)])
def test_goal_programming_weighs_the_memberships(weight, choice):
    accuracy = np.array([0.5, 0.8, 0.95, 1.0, 0.4])  # μ: 0, 0.6, 0.9, 1, below 0
    speed = np.array([1.0, 0.8, 0.6, 0.2, 1.0])  # μ: 1, 0.75, 0.5, 0, 1
    met = [(0, 1), (0.6, 0.75), (0.9, 0.5), (1, 0)][choice]
    assert compromise(accuracy, speed, weight) == pytest.approx((choice, *met))


def test_the_surface_finds_the_compromise_that_calculus_gives():
    # μ(accuracy) = 1 − (1 − x)²/4 and μ(speed) = (1 − x)/2, so the best x is 2/3, at y = 0.5.
    design = Surface(unit_factors(2))
    gap = lambda x, y: 0.01 + 0.01 * (1 - x) ** 2 + 0.02 * (y - 0.5) ** 2  # noqa: E731
    runs = runs_of(design, gap, lambda x, y: 1 / (2 - x))
    point = design.recommend(runs, 0.75).point
    assert list(point.values()) == pytest.approx([2 / 3, 0.5], abs=0.011)


@pytest.mark.parametrize("kind", [Surface, Taguchi])
def test_speed_decides_where_every_point_is_equally_accurate(kind):
    design = kind([Factor("ga.population", (4, 10, 16)), Factor("ga.stall", (5, 20, 35))])
    runs = runs_of(design, lambda *_: 0, lambda population, stall: population + stall)
    assert design.recommend(runs, 0.75).point == {"ga.population": 4, "ga.stall": 5}


def test_taguchi_takes_each_settings_level_with_the_best_ratio():
    design = Taguchi([Factor("ga.topology", ("ring", "none", "complete")), *unit_factors(1)])
    runs = runs_of(design, lambda way, x: 0.1 * (way != "none") + 0.2 * abs(x - 1), lambda *_: 1)
    expected = -20 * math.log10(1.0 * 1.2 * 1.4) / 3
    assert design.level_ratios(1 + runs.gap)[0, 1] == pytest.approx(expected)
    assert design.recommend(runs, 1).point == {"ga.topology": "none", "ga.x0": 1}


def test_responses_cope_with_missing_infeasible_zero_and_maximised_objectives():
    nan = math.nan
    cost = np.array(
        [[[110, nan], [nan, nan], [0, 3], [-45, -50]], [[100, 100], [nan, nan], [0, 0], [-50, -50]]]
    )
    seconds = np.array([[[1.0, 1.0]] * 4, [[1.0, 7.0]] * 4])
    runs = runs_from(cost, seconds, np.array([100, nan, 0, -50]))
    assert runs.gap[0] == pytest.approx(np.array([[0.1, 1], [0, 1], [0.1, 0]]))
    assert runs.accuracy == pytest.approx([1 - 2.2 / 6, 1])
    assert runs.speed == pytest.approx([1, 0.25])
    with pytest.raises(InputError, match="No run found a design"):
        runs_from(cost, seconds, np.full(4, nan))


def test_the_confirmation_says_so_when_tuning_did_harm():
    gap = np.array([[np.arange(1, 11) / 100], [np.zeros(10)]])
    runs = Runs(gap, np.ones_like(gap))
    # All ten differences have one sign, which has a chance of 2 in 1024.
    assert "less accurate (Wilcoxon p = 0.002), and the same in speed" in verdict(runs)
    assert comparison(runs).rows == [
        ["tuned", "5.5000%", "0%", 1],
        ["defaults", "0.0000%", "100%", 1],
    ]
