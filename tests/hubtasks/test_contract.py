"""What every model and every method must do."""

import importlib
import itertools
import json
import math

import numpy as np
import pytest

import hubgrid
from hubtasks.build import build_problem
from hubtasks.registry import BUILTIN_MODELS, get_method, get_model, methods_of
from tests.support.cases import network_of, small_cases

every_model = pytest.mark.parametrize("model", BUILTIN_MODELS)
every_method = pytest.mark.parametrize(
    ("model", "method"), [(name, way) for name in BUILTIN_MODELS for way in methods_of(name)]
)


def shortfall(model, settings, value, optimum):
    """How much worse than the optimum, as a share of it."""
    sign = 1 if get_model(model).sense(settings) == "min" else -1
    return sign * (value - optimum) / max(abs(optimum), 1e-300)


def brief(method):
    """A paper's GA need only be valid here, not good."""
    return {"generations": 5} if method == "paper" else {}


def check_answer(model, method, network, settings, optimum, **extra):
    result = hubgrid.solve(model, network, method, paper=brief(method), **settings, **extra)
    if optimum is None:
        assert result.status == ("infeasible" if get_method(model, method).proves else "unknown")
        assert result.message
        assert not result.design
    elif method == "paper":
        assert result.status in ("feasible", "unknown")
        assert not shortfall(model, settings, result.objective, optimum) < -1e-6
    else:
        assert result.status == ("feasible" if method == "ga" else "optimal")
        assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-15)
    if result.design:
        evaluation = hubgrid.evaluate(model, network, result, **settings)
        assert (evaluation.objective, evaluation.violations) == (result.objective, [])
    return result


def check_generated(model, method, seeds):
    oracle = importlib.import_module(f"tests.support.oracles.{model}")
    optima = []
    for seed in seeds:
        network, settings = oracle.generate(np.random.default_rng(seed))
        optima.append(oracle.optimum(network, settings))
        extra = {"warm_start": seed % 3 == 0} if get_method(model, method).proves else {}
        check_answer(model, method, network, settings, optima[-1], **extra)
    return optima


@every_method
def test_known_answers_are_matched(model, method):
    for case in small_cases(model):
        check_answer(model, method, network_of(case), case["parameters"], case["objective"])


@every_method
def test_generated_cases_agree_with_exhaustive_search(model, method):
    optima = check_generated(model, method, range(30))
    assert (None in optima) == (model != "center")


@every_method
def test_required_and_forbidden_agree_with_exhaustive_search(model, method):
    oracle = importlib.import_module(f"tests.support.oracles.{model}")
    cases = (oracle.generate(np.random.default_rng(seed)) for seed in itertools.count(1000))
    both = (case for case in cases if case[1].get("required") and case[1].get("forbidden"))
    for network, settings in itertools.islice(both, 6):
        result = check_answer(model, method, network, settings, oracle.optimum(network, settings))
        if result.design:
            assert set(settings["required"]) <= set(result.design["hubs"])
            assert not set(settings["forbidden"]) & set(result.design["hubs"])


@every_model
def test_required_and_forbidden_leave_derived_defaults_alone(model):
    network = hubgrid.load_network("cities:IR", 9)
    free = hubgrid.solve(model, network)
    spoke = next(name for name in network.names if name not in free.hubs)
    for sites in ({"required": [spoke]}, {"forbidden": free.hubs[:1]}):
        result = hubgrid.solve(model, network, **sites)
        assert result.derived == free.derived
        assert not shortfall(model, {}, result.objective, free.objective) < -1e-6
    assert hubgrid.solve(model, network, required=free.hubs).objective == pytest.approx(
        free.objective
    )


@every_model
def test_resolved_settings_make_the_same_problem(model):
    network = hubgrid.load_network("random", 7)
    result, settings = hubgrid.solve(model, network), build_problem(model, network, {}).settings
    assert hubgrid.evaluate(model, network, result, **settings).objective == result.objective


@every_model
def test_an_allocation_alone_is_completed_to_the_optimum_it_came_from(model):
    network = hubgrid.load_network("cities:IR", 8)
    result = hubgrid.solve(model, network)
    named = {"hub_of": [network.names[hub] for hub in result.hub_of]}
    if model == "queueing":  # a server need not be any node's likeliest
        named = {"hubs": result.hubs}
    evaluation = hubgrid.evaluate(model, network, named)
    assert evaluation.feasible
    assert evaluation.objective == pytest.approx(result.objective)


@every_method
def test_no_method_ends_worse_than_its_start(model, method):
    network = hubgrid.load_network("random", 9)
    best = hubgrid.solve(model, network)
    result = hubgrid.solve(model, network, method, start=best, time_limit=1e-3)
    assert result.objective == pytest.approx(best.objective)
    with pytest.raises(hubgrid.InputError, match="start is not a feasible design"):
        hubgrid.solve(model, network, method, start=best, forbidden=best.hubs[:1])


@pytest.mark.slow
@every_method
def test_many_more_generated_cases_agree_with_exhaustive_search(model, method):
    check_generated(model, method, range(30, 330))


@every_model
@pytest.mark.parametrize("name", ["random", "cities:IR", "cab", "ap", "tr"])
def test_defaults_alone_solve_every_built_in_network(model, name, request):
    if name in ("cab", "ap", "tr"):
        request.getfixturevalue("benchmark_data")
    result = hubgrid.solve(model, name, n=10)
    assert result.status == "optimal"
    assert 1 < len(result.hubs) < 10


@every_method
def test_a_design_survives_json_and_scores_the_same(model, method):
    network = hubgrid.load_network("random", 7)
    result = hubgrid.solve(model, network, method, paper=brief(method))
    evaluation = build_problem(model, network, {}).evaluate(json.loads(json.dumps(result.design)))
    assert evaluation.feasible
    assert evaluation.objective == result.objective
    assert result.hubs == [network.names[k] for k in result.design["hubs"]]


@every_method
@pytest.mark.parametrize("time_limit", [1e-6, 0.01, 0.1])
def test_a_time_limit_never_gives_a_false_claim(model, method, time_limit):
    network = hubgrid.load_network("random", 11)
    optimum = hubgrid.solve(model, network).objective
    result = hubgrid.solve(model, network, method, time_limit=time_limit)
    assert result.status in ("optimal", "feasible", "unknown")
    if get_method(model, method).proves and result.status != "optimal":
        assert "time limit" in result.message
    assert not shortfall(model, {}, result.bound, optimum) > 1e-6
    assert not shortfall(model, {}, result.objective, optimum) < -1e-6
    if result.status == "optimal":
        assert result.objective == pytest.approx(optimum, rel=1e-6)


@every_model
def test_the_ga_repeats_itself_for_a_seed_and_traces_its_objective(model):
    first, second = (hubgrid.solve(model, "random", "ga", n=12, seed=5) for _ in range(2))
    assert first.design == second.design
    assert math.isnan(first.bound)
    assert first.trace[-1][1] == pytest.approx(first.objective, rel=1e-8)
    assert [moment for moment, _ in first.trace] == sorted(moment for moment, _ in first.trace)


@every_model
@pytest.mark.parametrize("hub_of", [[0] * 3, [99] * 7, [-1] * 7, [0.5] * 7, [[0], [0, 1]]])
def test_a_malformed_design_is_a_violation_not_a_crash(model, hub_of):
    network = hubgrid.load_network("random", 7)
    design = hubgrid.solve(model, network).design | {"hub_of": hub_of}
    assert build_problem(model, network, {}).evaluate(design).violations


@every_model
def test_every_parameter_has_a_default_and_refuses_nonsense_by_name(model):
    network = hubgrid.load_network("random", 7)
    for parameter in get_model(model).parameters:
        assert parameter.default is not None or parameter.rule
        for nonsense in (-1, math.nan, {"a": 1}, [[1, 2], [3]], "no such thing"):
            with pytest.raises(hubgrid.InputError, match=parameter.name):
                hubgrid.solve(model, network, **{parameter.name: nonsense})
