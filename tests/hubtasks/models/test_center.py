import numpy as np
import pytest

from hubtasks.build import build_problem
from hubtasks.clock import Clock
from hubtasks.engines.radius import clauses, grouping
from hubtasks.engines.radius.decision import possible_assignments, separated_nodes
from hubtasks.engines.radius.local_search import descend, longest_route
from hubtasks.engines.radius.problem import times_of
from hubtasks.solving import solve
from instances.errors import NotApplicableError
from instances.loading import load_network
from instances.network import Network
from tests.support.allocations import all_allocations
from tests.support.cases import awkward_network, known_optima
from tests.support.oracles import center as oracle
from tests.support.sites import with_sites


def generated(seeds):
    return (oracle.generate(np.random.default_rng(seed)) for seed in seeds)


def every_design(network, settings):
    every = all_allocations(network.n, settings["p"], settings.get("candidates"))
    return with_sites(every, settings).astype(np.int32)


def check_proofs(method, seeds):
    for network, settings in generated(seeds):
        result = solve("center", network, method, warm_start=False, **settings)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(oracle.optimum(network, settings), rel=1e-8)


def test_the_terms_are_the_legs_of_the_longest_route():
    time = [[0, 3, 9, 9], [1, 0, 10, 9], [9, 2, 0, 4], [9, 9, 1, 0]]
    network = Network(np.ones((4, 4)), 1 - np.eye(4), time)
    problem = build_problem("center", network, {"p": 2, "alpha": 0.5})
    evaluation = problem.evaluate({"hub_of": [1, 1, 2, 2]})
    assert evaluation.terms == {"collection": 3, "transfer": 5, "distribution": 4}
    assert evaluation.objective == 12


def test_a_remote_node_costs_its_round_trip_only_where_that_counts():
    network = Network(np.ones((3, 3)), [[0, 1, 10], [1, 0, 11], [10, 11, 0]])
    assert solve("center", network, p=1).objective == 20
    assert solve("center", network, p=1, round_trip=False).objective == 11


def test_the_compiled_longest_route_and_descent_agree_with_the_evaluator():
    for network, settings in generated(range(60)):
        problem = build_problem("center", network, settings)
        times = times_of(problem)
        for hub_of in every_design(network, settings)[::37]:
            before = problem.evaluate({"hub_of": hub_of}).objective
            assert longest_route(times, hub_of)[0] == before
            after = descend(times, hub_of, 0.0, True, 0)
            assert problem.evaluate({"hub_of": hub_of}).objective == after <= before


def test_pruning_keeps_every_design_within_the_limit():
    dropped = 0
    for network, settings in generated(range(60)):
        problem = build_problem("center", network, settings)
        for hub_of in every_design(network, settings)[::37]:
            limit = problem.longest_route(hub_of).time
            allowed = possible_assignments(times_of(problem), limit, Clock())
            assert allowed[np.arange(network.n), hub_of].all()
            assert len(separated_nodes(allowed)) <= settings["p"]
            assert problem.unavoidable_route.time <= limit
            dropped += (~allowed[:, problem.eligible]).sum()
    assert dropped


@pytest.mark.parametrize("method", ["exact", "mip"])
def test_proofs_without_a_heuristic_agree_with_exhaustive_search(method):
    check_proofs(method, range(1000, 1150))


@pytest.mark.slow
def test_a_thousand_more_proofs_agree_with_exhaustive_search():
    check_proofs("exact", range(2000, 3000))


def test_cp_sat_finishes_what_the_search_over_groups_gives_up(monkeypatch):
    monkeypatch.setattr(grouping, "EFFORT", 0)
    check_proofs("exact", range(1200, 1280))


@pytest.mark.parametrize("seed", range(12))
def test_both_proofs_agree_on_networks_too_large_to_enumerate(seed):
    network = awkward_network(np.random.default_rng(seed), 16)
    settings = {"p": 2 + seed % 5, "alpha": 0.4, "round_trip": seed % 2 == 0}
    exact = solve("center", network, warm_start=False, **settings)
    mip = solve("center", network, "mip", **settings)
    assert exact.status == mip.status == "optimal"
    assert exact.objective == pytest.approx(mip.objective, rel=1e-8)


def test_clauses_too_large_to_build_leave_a_design_a_bound_and_a_note(monkeypatch):
    network = load_network("random", 30)
    optimum = solve("center", network, alpha=0.2).objective
    monkeypatch.setattr(clauses, "MOST_LITERALS", 10)
    result = solve("center", network, "mip", alpha=0.2)
    assert result.status == "feasible"
    assert 0 < result.bound < optimum <= result.objective
    assert "memory" in result.message


def test_a_linear_solver_is_refused():
    with pytest.raises(NotApplicableError, match="cp-sat"):
        solve("center", load_network("random", 6), "mip", solver="highs")


def test_exact_proves_every_known_optimum(benchmark_data):
    rows = [*known_optima("center"), ("ap", 200, {"p": 10}, 55958.8, 0.051)]
    for name, n, settings, optimum, tolerance in rows:
        result = solve("center", load_network(name, n), **settings)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, abs=tolerance)
