"""The reliable model's evaluator, defaults and GAs."""

import math

import numpy as np
import pytest

import hubgrid
from hubtasks.build import build_problem
from hubtasks.models.reliable.design import EMERGENCY, as_arrays, as_design
from hubtasks.models.reliable.paper import PaperSearch
from hubtasks.models.reliable.search import ReliableSearch
from tests.support.cases import awkward_network

# Four nodes on a line, 10 apart; hubs 1 and 2, of which 2 is fortified.
LINE = hubgrid.Network(
    flow=[[5, 0, 0, 3], [0, 0, 2, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
    distance=10 * abs(np.arange(4)[:, None] - np.arange(4)),
    names=list("ABCD"),
)
SETTINGS = {"p": 2, "alpha": 0.5, "failure": 0.2, "budget": 150, "fixed_cost": 7}
SETTINGS |= {"repair_cost": 100, "disruption_weight": 1.5, "emergency_fee": 8}
NONE = [-1] * 4
DESIGN = {
    "hub_of": [1, 1, 2, 2],
    "fortified": [2],
    "direct": [[], [], [], []],
    "chains": [[[1, EMERGENCY], [2]], [[1], [2]]],
    "chains_of": [[-1, -1, -1, 0], [-1, -1, 1, -1], NONE, NONE],
}


def evaluate(design, **settings):
    return build_problem("reliable", LINE, SETTINGS | settings).evaluate(DESIGN | design)


def with_first_chains(origin, destination):
    return {"chains": [[origin, destination], DESIGN["chains"][1]]}


def test_each_term_is_as_the_formula_gives_and_empty_or_own_flows_cost_nothing():
    evaluation = evaluate({})
    assert evaluation.feasible
    assert evaluation.terms == pytest.approx(
        {
            "direct": 0,
            "through hubs": 3 * 0.8 * 25 + 2 * 5,
            "rerouted": 1.5 * 3 * 0.2 * 4 * 30,
            "emergency fees": 1.5 * 8,
            "fixed": 14,
            "repair": 1.5 * 0.2 * 100,
            "lost flow": 1.5 * 0.2 * 2 * 2 * 10,
        }
    )


@pytest.mark.parametrize(
    ("change", "settings", "violation"),
    [
        ({}, {"budget": 149}, "costs 150, over the budget of 149"),
        (with_first_chains([1, 2], [2]), {"capacity": 7}, "hub C holds 8, over its capacity of 7"),
        ({"fortified": [0, 2]}, {}, "A is fortified but is not a hub"),
        ({"direct": [[1], [], [], []]}, {}, "from B to A is direct, but one end is a hub"),
        ({"direct": [[3], [], [], []]}, {}, "from A to D is direct and has chains too"),
        ({"chains_of": [NONE] * 4}, {}, "from A to D has no direct link and no chains (and 1"),
        (with_first_chains([2], [2]), {}, "does not start at its node's hub"),
        (with_first_chains([1, 0], [2]), {}, "a member that is not a hub"),
        (with_first_chains([1], [2]), {}, "does not end at its first safe member"),
        (with_first_chains([1, 2, EMERGENCY], [2]), {}, "does not end at its first safe member"),
        (with_first_chains([1, 1, 2], [2]), {}, "1 to 3 distinct members"),
    ],
)
def test_a_broken_constraint_is_named(change, settings, violation):
    assert any(violation in text for text in evaluate(change, **settings).violations)


@pytest.mark.parametrize("key", DESIGN)
@pytest.mark.parametrize(
    "junk", [None, 3, "text", [99], [[0.5]] * 4, [[[9], [1]]], [[1, [2]]] * 4, [[7] * 4] * 4, {}]
)
def test_a_malformed_design_is_a_violation(key, junk):
    evaluation = evaluate({key: junk})
    assert evaluation.violations
    assert math.isnan(evaluation.objective)


@pytest.mark.parametrize(
    "bad",
    [{"failure": 1.5}, {"failure": [0.1] * 3}, {"capacity": [9, 9, -1, 9]}, {"budget": [1, 2]}],
)
def test_a_malformed_parameter_is_refused_by_name(bad):
    with pytest.raises(hubgrid.InputError, match=next(iter(bad))):
        evaluate({}, **bad)


def test_an_allocation_alone_is_completed_and_a_given_fortification_is_kept():
    problem = build_problem("reliable", hubgrid.load_network("random", 9), {})
    best = hubgrid.solve("reliable", problem.network)
    whole = problem.complete({"hub_of": best.design["hub_of"]})
    assert problem.evaluate(whole).objective == pytest.approx(best.objective)
    bare = problem.complete({"hub_of": best.design["hub_of"], "fortified": []})
    assert bare["fortified"] == []
    assert problem.evaluate(bare).objective > best.objective


def test_a_backup_with_no_road_is_a_violation_only_if_it_may_be_needed():
    distance = LINE.distance.copy()
    distance[0, 3] = math.inf  # the emergency carrier's leg
    network = hubgrid.Network(LINE.flow, distance)
    for failure, violations in ((0.2, ["a flow takes a leg that has no road"]), (0, [])):
        problem = build_problem("reliable", network, SETTINGS | {"failure": failure})
        assert problem.evaluate(DESIGN).violations == violations


def test_simulated_failures_confirm_the_expectation():
    rng, draws = np.random.default_rng(1), 200_000
    network = hubgrid.load_network("random", 12)
    settings = {"p": 5, "failure": rng.uniform(0.2, 0.6, 12), "disruption_weight": 1.5}
    problem = build_problem("reliable", network, settings | {"budget": 350})
    search = PaperSearch(problem)  # its random chains share hubs in every way
    design = search.decode(search.create(1, 0)[0])
    assert design["fortified"]
    assert any(set(one[:-1]) & set(other[1:-1]) for one, other in design["chains"])

    works = rng.random((12, draws)) >= problem.failure[:, None]
    works[design["fortified"]] = True
    d, total = network.distance, np.zeros(draws)
    for i, j in np.argwhere(np.array(design["chains_of"]) >= 0):
        used = []
        for chain in design["chains"][design["chains_of"][i][j]]:
            member = np.full(draws, EMERGENCY)
            for hub in reversed([hub for hub in chain if hub != EMERGENCY]):
                member[works[hub] | (hub in (i, j))] = hub
            used.append(member)
        a, b = used
        unit = np.where((a < 0) | (b < 0), 4 * d[i, j], d[i, a] + 0.75 * d[a, b] + d[b, j])
        disrupted = (a != design["hub_of"][i]) | (b != design["hub_of"][j])
        total += network.flow[i, j] * unit * np.where(disrupted, 1.5, 1)
    terms, error = problem.evaluate(design).terms, total.std() / math.sqrt(draws)
    assert error < 1e-3 * total.mean()
    assert terms["through hubs"] + terms["rerouted"] == pytest.approx(total.mean(), abs=4 * error)


@pytest.mark.parametrize("kind", [ReliableSearch, PaperSearch])
@pytest.mark.parametrize("room", [None, 0.45])
def test_a_genomes_score_is_the_evaluators(kind, room):
    feasible = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        network = awkward_network(rng, 12)
        settings = {"p": 7, "failure": rng.uniform(0, 0.5, 12), "direct_factor": 1.5}
        settings["disruption_weight"] = rng.uniform(0.2, 2)
        if room:
            settings["capacity"] = room * network.flow.sum() * (2 if kind is PaperSearch else 1)
        problem = build_problem("reliable", network, settings)
        search = kind(problem)
        parents = search.create(6, seed)
        genomes = search.mutate(search.cross(parents[:3], parents[3:], seed), seed)
        for genome, (overload, cost) in zip(genomes, search.improve(genomes, seed), strict=True):
            if overload == 0:
                design = search.decode(genome)
                evaluation, feasible = problem.evaluate(design), feasible + 1
                assert (evaluation.violations, evaluation.objective) == ([], pytest.approx(cost))
                assert as_design(as_arrays(design, 12)) == design
    assert feasible > 10


@pytest.mark.parametrize("name", ["random", "cities:IR", "cab", "ap", "tr"])
@pytest.mark.parametrize(("n", "p"), [(10, 3), (25, 8)])
def test_defaults_give_fortification_backups_and_direct_links(name, n, p, request):
    if name in ("cab", "ap", "tr"):
        request.getfixturevalue("benchmark_data")
    brief = {"islands": 1, "generations": 2}
    design = hubgrid.solve("reliable", name, "ga", n=n, p=p, ga=brief).design
    assert 0 < len(design["fortified"]) < p
    assert any(design["direct"])
    assert any(chain[1:] not in ([], [EMERGENCY]) for ends in design["chains"] for chain in ends)


def test_the_ga_packs_a_few_heavy_flows_as_well_as_the_proof(benchmark_data):
    settings = {"n": 10, "p": 3, "alpha": 0.2, "failure": 0.05, "capacity": 5_820_000}
    found, proof = (hubgrid.solve("reliable", "tr", way, **settings) for way in ("ga", "exact"))
    assert proof.status == "optimal"
    assert found.objective == pytest.approx(proof.objective)


def test_a_large_network_leaves_time_for_the_evaluator_and_names_the_limit_given():
    result = hubgrid.solve("reliable", "random", "paper", n=500, p=3, time_limit=0.2)
    assert result.status == "feasible"
    assert result.message == "Stopped by the time limit of 0.2 s."
