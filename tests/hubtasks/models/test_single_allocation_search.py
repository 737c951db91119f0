"""The local search and the GA's operators for single allocation."""

import numpy as np
import pytest

from hubtasks.build import build_problem
from hubtasks.engines.single_allocation.local_search import (
    Clusters,
    LocalSearch,
    fill_sums,
    reallocate,
)
from hubtasks.engines.single_allocation.search import SingleAllocationSearch
from hubtasks.problem import allocation_violations
from instances.network import Network
from tests.support.cases import awkward_network
from tests.support.oracles import fixed_charge, median

N, P, MEMBERS = 300, 20, 16  # enough for several strips of columns


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_running_sums_stay_what_they_are_defined_to_be(symmetric):
    rng = np.random.default_rng(0)
    flow, distance = rng.random((2, N, N))
    np.fill_diagonal(distance, 0)
    network = Network(flow, distance + symmetric * distance.T)
    tables = LocalSearch(build_problem("median", network, {"p": P})).tables
    cluster_of = rng.integers(P, size=(MEMBERS, N), dtype=np.int32)
    traffic = np.zeros((MEMBERS, len(tables.weight), P, N))
    batch = Clusters(np.zeros_like(cluster_of), cluster_of, traffic, np.empty((MEMBERS, N)))
    fill_sums(tables, batch)
    for clusters in map(Clusters._make, zip(*batch, strict=True)):
        for node in rng.integers(N, size=20):
            reallocate(tables, clusters, node, (clusters.cluster_of[node] + 1) % P)
        member = np.eye(P)[clusters.cluster_of]
        np.testing.assert_allclose(clusters.traffic, (tables.weight @ member).transpose(0, 2, 1))
        gathering = (member.T @ tables.access)[clusters.cluster_of, np.arange(N)]
        np.testing.assert_allclose(clusters.gathering, gathering)


def offspring(search):
    return search.mutate(search.cross(search.create(8, 0), search.create(8, 1), 2), 3)


@pytest.mark.parametrize("seed", range(8))
def test_no_move_of_a_node_improves_on_the_local_search(seed):
    network = awkward_network(np.random.default_rng(seed), 14)
    problem = build_problem("median", network, {"p": 4, "collection": 2})
    search = SingleAllocationSearch(problem)
    genomes = offspring(search)[:3]
    for genome, (_, cost) in zip(genomes, search.improve(genomes, 0), strict=True):
        for node in np.flatnonzero(genome != np.arange(14)):
            for hub in set(genome):
                moved = np.where(np.arange(14) == node, hub, genome)
                assert problem.evaluate({"hub_of": moved}).objective >= cost * (1 - 1e-9)


@pytest.mark.parametrize("variant", ["single", "capacitated"])
@pytest.mark.parametrize("kind", ["generate", "generate_extreme"])
@pytest.mark.parametrize(("model", "oracle"), [("median", median), ("fixed_charge", fixed_charge)])
def test_the_operators_keep_the_hubs_valid_and_score_as_the_evaluator(model, oracle, kind, variant):
    for seed in range(30):
        network, settings = getattr(oracle, kind)(np.random.default_rng(seed), 12, variant)
        problem = build_problem(model, network, settings)
        if problem.obstacle():
            continue
        search = SingleAllocationSearch(problem)
        genomes = offspring(search)
        for genome, (violation, cost) in zip(genomes, search.improve(genomes, 0), strict=True):
            assert not allocation_violations(problem, genome, problem.p)
            evaluation = problem.evaluate({"hub_of": genome})
            assert evaluation.feasible == (violation == 0), seed
            assert np.isfinite(cost)
            if evaluation.feasible:
                assert cost == pytest.approx(evaluation.objective, rel=1e-8, abs=1e-20), seed
