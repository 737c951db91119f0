"""The published and the computed optima of tests/cases/optima.csv, on CAB and AP."""

import pytest

import hubgrid
from tests.support.cases import known_optima

pytestmark = pytest.mark.usefixtures("benchmark_data")
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("model", "method", "sizes"),
    [
        ("median", "exact", (10, 15, 20, 25, 40, 50, 100)),
        ("median", "mip", (10,)),
        ("center", "mip", (10, 15, 20, 25, 40, 50)),
        ("covering", "mip", (10, 15, 20, 25, 40, 50)),
        pytest.param("median", "exact", (200,), marks=slow),
        pytest.param("median", "mip", (15,), marks=slow),
        pytest.param("center", "mip", (100,), marks=slow),
        pytest.param("covering", "mip", (100,), marks=slow),
    ],
)
def test_known_optima_are_proven(model, method, sizes):
    rows = [row for row in known_optima(model) if row[1] in sizes]
    assert rows
    for name, n, settings, optimum, tolerance in rows:
        result = hubgrid.solve(model, name, method, n=n, **settings)
        assert result.status == "optimal", (name, n, settings)
        assert result.objective == pytest.approx(optimum, abs=tolerance), (name, n, settings)


@slow
@pytest.mark.parametrize("model", ["median", "center", "covering"])
def test_the_default_ga_reaches_known_optima(model):
    reached = [
        hubgrid.solve(model, name, "ga", n=n, seed=seed, **settings).objective <= best + tolerance
        for name, n, settings, best, tolerance in known_optima(model)
        for seed in range(5)
    ]
    print(f"{model}: {sum(reached)} of {len(reached)}")
    assert sum(reached) >= 0.95 * len(reached)
