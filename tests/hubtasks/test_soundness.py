"""No proof may be false, whatever the sizes of the numbers and however early it is stopped."""

import importlib
import math

import numpy as np
import pytest

import hubgrid
from hubtasks.registry import BUILTIN_MODELS, get_model, methods_of, settings_of

PROOFS = [
    (model, name, extra)
    for model in BUILTIN_MODELS
    for name, method in methods_of(model).items()
    if method.proves
    for extra in [{}, {"formulation": "full"}][: 1 + ("formulation" in settings_of(model, name))]
]
QUICK, SLOW, PART = 20, 1500, 500
every_proof = pytest.mark.parametrize(
    ("model", "method", "extra"), PROOFS, ids=["-".join([*x[:2], *x[2].values()]) for x in PROOFS]
)


def check(model, method, extra, seed):
    """Gives whether the run without a time limit settled its case."""
    oracle = importlib.import_module(f"tests.support.oracles.{model}")
    rng = np.random.default_rng(seed)
    network, settings = oracle.generate_extreme(rng)
    sign = 1 if get_model(model).sense(settings) == "min" else -1
    optimum = oracle.optimum(network, settings)
    for limit in (10 ** rng.uniform(-5, -2), 60):
        result = hubgrid.solve(
            model, network, method, warm_start=False, time_limit=limit, **settings, **extra
        )
        if optimum is None:
            assert not result.design, seed
            continue
        assert result.status != "infeasible", seed
        assert not sign * (result.bound - optimum) > 1e-9 * abs(optimum), seed
        assert not sign * (result.objective - optimum) < -1e-9 * abs(optimum), seed
        if result.status == "optimal":
            assert math.isclose(result.objective, optimum, rel_tol=1e-6), seed
    return result.status in ("optimal", "infeasible")


def check_all(model, method, extra, seeds):
    unsettled = [seed for seed in seeds if not check(model, method, extra, seed)]
    # A MIP solver's tolerances can leave a case open, which it then says. `exact` has none.
    assert len(unsettled) <= (len(seeds) // 20 if method == "mip" else 0), unsettled


@every_proof
def test_proofs_hold_on_numbers_of_every_size(model, method, extra):
    check_all(model, method, extra, range(QUICK))


@pytest.mark.slow
@every_proof
@pytest.mark.parametrize("first", range(QUICK, QUICK + SLOW, PART))
def test_proofs_hold_on_many_more(model, method, extra, first):
    check_all(model, method, extra, range(first, first + PART))


def test_the_slow_run_has_twenty_thousand_cases():
    assert len(PROOFS) * SLOW >= 20_000
