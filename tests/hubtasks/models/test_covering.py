import numpy as np
import pytest

from hubtasks.build import build_problem
from hubtasks.engines.radius import clauses, grouping
from hubtasks.models.covering.paper import PaperSearch
from hubtasks.solving import solve
from instances.loading import load_network
from instances.network import Network
from tests.support.cases import known_optima
from tests.support.oracles import covering as oracle

LINE = Network(np.ones((3, 3)), [[0, 10, 20], [10, 0, 10], [20, 10, 0]], names=["A", "B", "C"])


def check_proofs(method, seeds):
    for seed in seeds:
        network, settings = oracle.generate(np.random.default_rng(seed))
        optimum = oracle.optimum(network, settings)
        result = solve("covering", network, method, warm_start=False, **settings)
        assert result.status == ("infeasible" if optimum is None else "optimal")
        assert optimum is None or result.objective == optimum


@pytest.mark.parametrize("method", ["exact", "mip"])
def test_proofs_without_a_heuristic_agree_with_exhaustive_search(method):
    check_proofs(method, range(1000, 1100))


@pytest.mark.slow
def test_a_thousand_more_proofs_agree_with_exhaustive_search():
    check_proofs("exact", range(2000, 3000))


def test_cp_sat_finishes_what_the_search_over_groups_gives_up(monkeypatch):
    monkeypatch.setattr(grouping, "EFFORT", 0)
    check_proofs("exact", range(1200, 1260))


@pytest.mark.parametrize(
    ("settings", "counts"),
    [
        ({}, (2, 3, 4, 5)),
        ({"round_trip": False}, (2, 3, 4, 5)),
        ({"candidates": [0, 4, 7]}, (2, 3)),
        ({"candidates": [4]}, (1,)),
    ],
)
def test_the_default_radius_is_made_of_center_optima_and_is_recorded(settings, counts):
    network = load_network("random", 14)
    optima = [solve("center", network, p=p, alpha=0.4, **settings).objective for p in counts]
    result = solve("covering", network, alpha=0.4, **settings)
    assert result.derived["radius"] == pytest.approx([min(optima), np.mean(optima), max(optima)])
    assert result.status == "optimal"


@pytest.mark.parametrize("method", ["exact", "mip", "ga"])
def test_a_route_exactly_at_the_radius_meets_it(method):
    assert solve("covering", LINE, method, alpha=0.5, radius=20).objective == 1
    assert solve("covering", LINE, method, alpha=0.5, radius=19.9999).objective == 3


def test_an_impossible_radius_names_the_route_that_cannot_meet_it():
    result = solve("covering", LINE, alpha=0.5, radius=9)
    assert result.status == "infeasible"
    assert "at least 10, and the radius allows 9" in result.message


def test_a_radius_that_the_printed_equation_makes_negative_is_infeasible():
    result = solve("covering", LINE, measure="eydi-printed", phi=1, radius=[1, 2, 50])
    assert result.status == "infeasible"


@pytest.mark.parametrize("method", ["exact", "mip", "ga"])
def test_times_that_may_shrink_to_nothing_need_one_hub(method):
    settings = {"measure": "possibility", "phi": 0, "spread": [0, 1], "radius": 1}
    assert solve("covering", LINE, method, **settings).objective == 1


def test_the_evaluator_names_a_route_that_is_too_long():
    problem = build_problem("covering", LINE, {"radius": 25})
    [violation] = problem.evaluate({"hub_of": [0, 0, 0]}).violations
    assert "from C to C takes 40" in violation


def test_clauses_too_large_to_build_never_make_a_false_claim(monkeypatch):
    network, settings = load_network("random", 40), {"alpha": 0.2, "radius": 600}
    optimum = solve("covering", network, **settings).objective
    monkeypatch.setattr(clauses, "MOST_LITERALS", 10)
    result = solve("covering", network, "mip", **settings)
    assert result.status == "feasible"
    assert result.bound < optimum <= result.objective
    assert solve("covering", network, "mip", warm_start=False, **settings).status == "unknown"


def test_the_ga_finds_designs_that_need_many_hubs():
    network, settings = load_network("random", 30), {"alpha": 0.2, "radius": 350}
    optimum = solve("covering", network, **settings).objective
    assert solve("covering", network, "ga", **settings).objective == optimum > 10


def test_the_papers_operators_keep_to_candidates_and_its_last_step_drops_hubs():
    settings = {"radius": 1e6, "candidates": list(range(0, 20, 2))}
    problem = build_problem("covering", load_network("random", 20), settings)
    search = PaperSearch(problem)
    parents = search.create(40, 1)
    children = search.mutate(search.cross(parents[:20], parents[20:], 2), 3)
    assert all(problem.evaluate({"hub_of": genome}).feasible for genome in (*parents, *children))
    assert problem.evaluate(search.finish(parents[0], 4)).objective == 1


def test_exact_proves_every_known_optimum(benchmark_data):
    for name, n, settings, optimum, _ in known_optima("covering"):
        result = solve("covering", load_network(name, n), **settings)
        assert (result.status, result.objective) == ("optimal", optimum)
