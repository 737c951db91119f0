import io
from math import nan

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hubgrid
from hubgrid import plots
from tests.support.cubes import PENDING, ended, found, make_cube, proven
from tests.support.filled import store  # noqa: F401

INFEASIBLE = ended("infeasible")


@pytest.fixture
def ax():
    ax = Figure().add_subplot()
    yield ax
    ax.figure.savefig(io.BytesIO(), format="svg")


@pytest.fixture
def grid():
    rows = [[proven(10), proven(12), INFEASIBLE], [proven(20), found(25), PENDING]]
    along_phi = [make_cube({"exact": row}, "phi", [0.5, 0.7, 0.9]) for row in rows]
    return xr.concat(along_phi, xr.DataArray([0.2, 0.4], dims="alpha"))


@pytest.fixture
def race():
    slow = found(110, 4, trace=[(1, 150), (2, 110)])
    quick = found(100, 4, trace=[(1, 100)])
    return make_cube({"exact": [proven(100, 2)], "ga": [[slow, quick, quick, slow, slow]]})


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def tiles(ax):
    return {text.get_position(): text.get_text() for text in ax.texts if not hasattr(text, "xy")}


def test_a_heat_map_marks_what_is_infeasible_unproven_and_unknown(grid, ax):
    assert plots.heat_map(grid, ax=ax) is ax
    expected = {(0, 0): "10", (0, 1): "12", (0, 2): "infeasible", (1, 0): "20", (1, 1): "25*"}
    assert tiles(ax) == expected
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("α", "Φ")


def test_a_heat_map_takes_any_statistic_and_a_large_one_gets_a_scale(ax):
    values = xr.DataArray(np.eye(20), {"a": range(20), "b": range(20)}, name="$gap")
    plots.heat_map(values, "a", "b", ax)
    assert not tiles(ax)
    assert len(ax.figure.axes) == 2


def test_too_many_axes_are_refused_with_the_selection_to_make(grid):
    wide = xr.concat([grid, grid], xr.DataArray([2, 3], dims="p"))
    with pytest.raises(hubgrid.InputError, match=r"\.sel\(p=2\)"):
        plots.heat_map(wide)


def test_sensitivity_has_a_curve_for_each_value_of_the_other_axes(grid, ax):
    plots.sensitivity(grid, "phi", ax)
    assert legend_of(ax) == ["α = 0.2", "α = 0.4", "not proven", "infeasible"]
    assert_allclose(ax.lines[0].get_ydata(), [10, 12, nan])


def test_the_price_of_confidence_starts_at_nothing(grid, ax):
    assert_allclose(plots.price_of_confidence(grid, ax=ax).lines[0].get_ydata(), [0, 0.2, nan])


def test_profiles_draw_the_statistic(race, ax):
    plots.performance_profile(race, ax=ax, epsilon=0.1)
    assert legend_of(ax) == ["exact", "ga"]
    assert [line.get_ydata()[:2].tolist() for line in ax.lines] == [[1, 1], [0, 1]]


def test_tolerance_curves_rise_at_the_gaps_of_the_runs(race, ax):
    epsilon, shares = plots.share_within(race, ax).lines[1].get_data()
    assert_allclose(shares, np.where(np.array(epsilon) < 0.0999, 2 / 5, 1))


def test_convergence_follows_the_median_run(race, ax):
    [median] = plots.convergence(race, ax).lines
    assert legend_of(ax) == ["ga: median of 5 runs"]
    assert_allclose(median.get_ydata()[[0, -1]], [0.5, 0.1])


def test_convergence_of_one_result_ends_at_its_objective(ax):
    result = hubgrid.solve("median", hubgrid.load_network("random", 8), method="ga", p=2)
    last = plots.convergence(result, ax).lines[0].get_xydata()[-1]
    assert last.tolist() == [result.seconds, result.objective]


def test_hubs_show_by_name_where_they_are_hubs(ax):
    cells = make_cube({"ga": [found(1, hub_of=[hub] * 5) for hub in (3, 3, 1)]})
    plots.stable_ranges(cells, ax=ax)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["4", "2"]
    assert [line.get_xdata()[0] for line in ax.lines] == [1.5]
    bars = plots.hub_frequency(cells, Figure().add_subplot()).patches
    assert_allclose([bar.get_width() for bar in bars], [2 / 3, 1 / 3])


def test_a_design_has_no_regret_where_it_was_made(store, ax):  # noqa: F811
    plots.regret(hubgrid.open_results(store)["median"].sel(p=2), ax=ax)
    assert [tiles(ax)[at, at] for at in range(3)] == ["0%"] * 3
    scale = ax.collections[0].colorbar.norm
    assert (scale.vmin, scale.vmax) == (0, 1)
    assert scale(0.33) - scale(0.0097) > 0.4


def test_a_legend_names_no_median_that_is_not_drawn(ax):
    runs = [found(100, 4, trace=[(1, 100)]), ended("unknown"), ended("unknown")]
    plots.convergence(make_cube({"paper": [runs]}), ax)
    assert legend_of(ax) == ["paper: 1 of 3 runs found a design"]


@pytest.mark.parametrize(
    "plot", ["convergence", "hub_frequency", "performance_profile", "share_within", "stable_ranges"]
)
def test_a_plot_of_nothing_says_so(plot, ax):
    getattr(plots, plot)(make_cube({"ga": [PENDING, ended("unknown")]}), ax=ax)
    assert ax.texts[0].get_text().startswith("No ")
