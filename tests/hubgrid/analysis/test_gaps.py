from math import inf, nan, sqrt

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from hubgrid import analysis
from hubgrid.analysis import arrays
from hubgrid.analysis.cells import counted, is_run_axis, method_uses
from hubtasks.registry import BUILTIN_MODELS, get_model, settings_of
from instances.errors import InputError
from tests.support.cubes import PENDING, ended, found, make_cube, proven

INFEASIBLE, UNKNOWN, FAILED = ended("infeasible"), ended("unknown"), ended("failed", nan)


@pytest.fixture
def mixed():
    """Proven; unproven with a bound; infeasible; zero; untouched; and failed."""
    return make_cube(
        {
            "exact": [
                proven(100, 4),
                found(60, 9, bound=40),
                INFEASIBLE,
                proven(0),
                PENDING,
                FAILED,
            ],
            "ga": [
                [found(100, 1), found(110, 2), found(120, 6)],
                [50, 55, UNKNOWN],
                [UNKNOWN] * 3,
                [0, 3, PENDING],
                [PENDING] * 3,
                [7, FAILED, PENDING],
            ],
        }
    )


@pytest.fixture
def profits():
    runs = {"exact": [proven(200), found(80, bound=125)], "ga": [[200, 150], [100, 90]]}
    return make_cube(runs, sense="max")


def test_the_reference_is_the_optimum_or_else_the_best_design_and_says_which(mixed):
    known = analysis.reference(mixed)
    assert_allclose(known["reference"], [100, 50, nan, 0, nan, 7])
    assert_allclose(known["bound"], [100, 40, nan, 0, nan, nan])
    kinds = ["optimum", "best found", "infeasible", "optimum", "none", "best found"]
    assert known["kind"].values.tolist() == kinds


def test_gaps_are_to_the_reference_and_certified_gaps_to_the_best_bound(mixed):
    ga = analysis.gaps(mixed).sel({"method": "ga"})
    none = [nan] * 3
    gaps = [[0, 0.1, 0.2], [0, 0.1, nan], none, [0, inf, nan], none, [0, nan, nan]]
    assert_allclose(ga["gap"], gaps)
    certified = [[0, 10 / 110, 20 / 120], [10 / 50, 15 / 55, nan], none, [0, 1, nan], none, none]
    assert_allclose(ga["certified_gap"], certified)


def test_a_maximised_objective_has_its_greatest_value_as_reference(profits):
    gaps = analysis.gaps(profits)
    assert_allclose(gaps["reference"], [200, 100])
    assert_allclose(gaps["gap"], [[[0, 0], [0.2, 0.2]], [[0, 0.25], [0, 0.1]]])
    assert_allclose(gaps["certified_gap"].sel({"method": "ga", "alpha": 1}), [25 / 100, 35 / 90])


def test_the_sense_may_change_along_an_axis():
    cells = make_cube({"ga": [[10, 20], [10, 20]]}, "goal", ["loss", "profit"])
    cells = cells.drop_attrs().assign_coords(sense=("goal", ["min", "max"]))
    assert_allclose(analysis.gaps(cells)["gap"][0], [[0, 1], [0.5, 0]])
    assert_allclose(analysis.table(cells)["best"][:, 0], [10, 20])
    assert_allclose(analysis.reference(cells.sel(goal="profit"))["reference"], 20)


def test_a_bound_from_one_run_proves_the_design_of_another():
    cells = make_cube({"mip": [ended("unknown", bound=50.0)], "ga": [50]})
    assert analysis.reference(cells)["kind"].item() == "optimum"


def test_references_are_taken_across_the_settings_of_methods():
    cells = make_cube({"ga": [[12, 11], [10, 15]]}, "ga.islands", [1, 4])
    assert analysis.reference(cells)["reference"].item() == 10
    assert analysis.table(cells)["method"].values.tolist() == ["ga (islands=1)", "ga (islands=4)"]
    assert_allclose(analysis.table(cells)["mean_gap"], [[0.15, 0.25]])


@pytest.mark.parametrize("model", BUILTIN_MODELS)
def test_the_axes_of_methods_are_the_settings_that_are_not_the_models_own(model):
    own = {parameter.name for parameter in get_model(model).parameters}
    for name in settings_of(model):
        assert is_run_axis(name) == (name not in own)
        for method in get_model(model).methods:
            assert name in own or method_uses(method.name, name, model=model) == (
                name in settings_of(model, method.name)
            )


@pytest.mark.parametrize(
    ("claim", "design", "sense"),
    [
        (proven(100), 99, "min"),
        (proven(100), 101, "max"),
        (proven(0), 1e-9, "max"),
        (INFEASIBLE, 99, "min"),
        (ended("unknown", bound=100), 99, "min"),
    ],
)
def test_a_design_that_refutes_a_proof_is_flagged_loudly(claim, design, sense):
    cells = make_cube({"exact": [proven(5), claim], "ga": [[5, 5], [design] * 2]}, sense=sense)
    with pytest.warns(analysis.ContradictionWarning, match="A PROOF IS WRONG: in 1 "):
        known = analysis.gaps(cells)
    assert known["kind"].values.tolist() == ["optimum", "disputed"]
    assert known["certified_gap"].sel(alpha=1).isnull().all()
    [case] = analysis.contradictions(cells).to_dataframe().to_dict("records")
    assert (case["method"], case["alpha"], case["beaten_by"]) == ("exact", 1, design)


@pytest.mark.filterwarnings("error")
def test_a_design_within_the_proofs_tolerance_refutes_nothing():
    cells = make_cube({"exact": [proven(100)], "ga": [100 - 5e-5]})
    assert analysis.reference(cells)["kind"].item() == "optimum"
    assert analysis.contradictions(cells).sizes["case"] == 0


def test_the_interval_over_seeds_is_students(mixed):
    stats = analysis.over_seeds(mixed, "objective").sel({"method": "ga", "alpha": 0})
    margin = 4.302653 * 10 / sqrt(3)  # t at 97.5% with two degrees of freedom, from a table
    expected = {"runs": 3, "count": 3, "best": 100, "worst": 120, "mean": 110, "std": 10}
    expected |= {"low": 110 - margin, "high": 110 + margin}
    assert {name: value.item() for name, value in stats.items()} == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
def test_statistics_over_seeds_say_how_many_runs_they_rest_on(mixed):
    stats = analysis.over_seeds(mixed).sel({"method": "ga"})
    assert stats["runs"].values.tolist() == [3, 3, 3, 2, 0, 1]
    assert stats["count"].values.tolist() == [3, 2, 0, 2, 0, 1]
    assert_allclose(stats["mean"], [0.1, 0.05, nan, inf, nan, 0])
    assert_allclose(stats["std"], [0.1, sqrt(0.005), nan, nan, nan, nan])


def test_the_best_over_seeds_of_a_profit_is_the_greatest(profits):
    stats = analysis.over_seeds(profits, "objective").sel({"method": "ga"})
    assert (stats["best"].values.tolist(), stats["worst"].values.tolist()) == (
        [200, 100],
        [150, 90],
    )


@pytest.mark.parametrize("seeds", [[0, 1, 2], [1, 2], 2])
def test_a_run_that_shows_at_every_seed_counts_once_in_any_selection(mixed, seeds):
    cells = mixed.sel(seed=seeds)
    stats = analysis.over_seeds(cells, "seconds").sel({"method": "exact", "alpha": 0})
    assert (stats["runs"], stats["mean"]) == (1, 4)
    assert stats["std"].isnull()
    assert counted(cells).isel(method=0).values.sum() == 5
    assert analysis.table(cells)["runs"].sel({"method": "exact"}).values.tolist() == [
        1,
        1,
        1,
        1,
        0,
        0,
    ]


def test_the_usual_table_has_a_row_for_each_instance(mixed):
    table = analysis.table(mixed)
    ga, exact = table.sel({"method": "ga"}), table.sel({"method": "exact"})
    assert table["alpha"].values.tolist() == [0, 1, 2, 3, 4, 5]
    assert_allclose(ga["best"], [100, 50, nan, 0, nan, 7])
    assert_allclose(ga["mean_gap"], [0.1, 0.05, nan, inf, nan, 0])
    assert_allclose(ga["seconds"], [3, 1, 1, 1, nan, 1])
    assert_allclose(exact["best_gap"], [0, 0.2, nan, 0, nan, nan])
    assert ga["hits"].values.tolist() == [1, 1, 0, 1, 0, 1]
    assert ga["found"].values.tolist() == [3, 2, 0, 2, 0, 1]
    assert exact["proofs"].values.tolist() == [1, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
@pytest.mark.parametrize(("epsilon", "times"), [(0, [3, inf]), (0.05, [2, 4]), (0.5, [1, 4])])
def test_time_to_target_is_read_from_the_traces(sense, sign, epsilon, times):
    trace = [(1, 100 + 30 * sign), (2, 100 + 5 * sign), (3, 100)]
    late = found(100 + 2 * sign, 9, trace=[(4, 100 + 2 * sign)])
    runs = {
        "exact": [proven(100, 7), INFEASIBLE, proven(0, 2)],
        "ga": [[found(100, 9, trace=trace), late], [UNKNOWN] * 2, [UNKNOWN, PENDING]],
    }
    seconds = analysis.time_to_target(make_cube(runs, sense=sense), epsilon)
    assert_allclose(seconds, [[[7, 7], [nan, nan], [2, 2]], [times, [nan, nan], [inf, nan]]])


LAZY = [
    analysis.reference,
    analysis.gaps,
    analysis.over_seeds,
    analysis.time_to_target,
    lambda cells: analysis.price_of_confidence(cells, "alpha"),
    lambda cells: analysis.highest_feasible(cells, "alpha"),
]


@pytest.mark.parametrize("statistic", LAZY)
def test_chunked_cubes_are_not_computed_until_asked(mixed, statistic):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = statistic(mixed.chunk(alpha=2))
    with np.errstate(all="ignore"):
        xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), statistic(mixed))


@pytest.mark.parametrize("statistic", [analysis.time_to_target, analysis.best_designs])
def test_reading_in_blocks_changes_nothing(mixed, statistic, monkeypatch):
    cells = xr.concat([mixed, mixed.roll(alpha=2)], xr.DataArray([2, 3], dims="p"))
    whole = statistic(cells)
    monkeypatch.setattr(arrays, "BLOCK_CELLS", 12)
    xr.testing.assert_identical(statistic(cells), whole)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cells: analysis.gaps(cells["objective"]), "Give a model"),
        (
            lambda cells: analysis.gaps(xr.DataTree.from_dict({"median": cells})),
            r"tree\['median'\]",
        ),
        (lambda cells: analysis.gaps(cells.drop_attrs()), "lost their sense"),
        (lambda cells: analysis.gaps(cells.isel(alpha=[])), "no cells"),
        (lambda cells: analysis.over_seeds(cells, "gaps"), "Did you mean 'gap'"),
        (lambda cells: analysis.over_seeds(cells, confidence=95), "between 0 and 1"),
        (lambda cells: analysis.time_to_target(cells, -1), "at least 0"),
        (lambda cells: analysis.price_of_confidence(cells), "no axis 'phi'"),
    ],
)
def test_bad_input_is_named(mixed, call, message):
    with pytest.raises(InputError, match=message):
        call(mixed)
