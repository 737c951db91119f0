"""The reliable model's bounds and proofs, beyond the sizes that exhaustive search reaches."""

from itertools import product

import numpy as np
import pytest

import hubgrid
from hubtasks.build import build_problem
from hubtasks.clock import Clock
from hubtasks.method import Run
from hubtasks.models.reliable import enumeration, exact
from hubtasks.models.reliable.backbone import backbone_of, estimate, refine
from hubtasks.models.reliable.costs import costs_of
from hubtasks.models.reliable.menus import menus_of
from hubtasks.registry import get_model
from tests.support.cases import awkward_network
from tests.support.oracles import reliable as oracle


def awkward_case(seed, n, p):
    rng = np.random.default_rng(seed)
    return awkward_network(rng, n), {
        "p": p,
        "failure": rng.choice([0, 0.1, 0.4, 1], n, p=[0.1, 0.4, 0.4, 0.1]),
        "disruption_weight": rng.choice([0.3, 1, 2]),
        "direct_factor": rng.choice([1, 3]),
        "budget": rng.choice([0, 300, 600]),
    }


def test_the_pruned_chain_search_finds_the_cheapest_option_and_its_estimate_is_no_higher():
    for seed in range(20):
        costs = costs_of(build_problem("reliable", *awkward_case(seed, 9, 6)))
        hubs, fortified = np.arange(6), np.arange(6) < seed % 4
        backbone = backbone_of(costs, hubs)
        entries = np.array(list(product([5, 6, 7], [8], hubs, hubs)))
        menus = menus_of(costs, hubs, fortified, entries, np.ones((9, 6), dtype=bool))
        cheapest = np.minimum.reduceat(menus.cost, menus.starts[:-1]).reshape(-1, 2).sum(axis=1)
        cheapest = np.minimum(cheapest, backbone.direct[entries[:, 0], 8])
        found = np.empty(len(entries))
        estimate(costs, backbone, fortified, entries, found)
        assert (found <= cheapest * (1 + 1e-12)).all()
        refine(costs, backbone, fortified, entries, found)
        assert found == pytest.approx(cheapest)


@pytest.mark.parametrize("seed", range(6))
def test_branch_and_bound_agrees_with_the_mip_and_the_ga(seed):
    network, settings = awkward_case(seed, 9, 3)
    proof = hubgrid.solve("reliable", network, "exact", warm_start=False, **settings)
    mip = hubgrid.solve("reliable", network, "mip", warm_start=False, **settings)
    assert proof.status == mip.status == "optimal"
    assert mip.objective == pytest.approx(proof.objective)
    ga = hubgrid.solve("reliable", network, "ga", **settings)
    assert ga.objective == pytest.approx(proof.objective)


def test_branching_alone_is_exact(monkeypatch):
    """Message passing settles most small cases, so here the rounding is made to guess badly."""
    cases = [awkward_case(seed, 7, 2) for seed in range(6)]
    optima = [hubgrid.solve("reliable", net, **settings).objective for net, settings in cases]
    monkeypatch.setattr(exact, "round_off", lambda tables: (tables.allowed.argmax(axis=1), 0.0))
    for (network, settings), optimum in zip(cases, optima, strict=True):
        result = hubgrid.solve("reliable", network, warm_start=False, **settings)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


class CountingClock(Clock):
    """Runs out after it has been asked so many times."""

    def __init__(self, checks):
        super().__init__()
        self.checks = checks

    @property
    def expired(self):
        self.checks -= 1
        return self.checks < 0


@pytest.mark.parametrize("sets_in_memory", [5, 1000])
def test_the_bound_holds_wherever_the_clock_stops_the_proof(sets_in_memory, monkeypatch):
    network, settings = awkward_case(3, 8, 3)
    optimum = hubgrid.solve("reliable", network, **settings).objective
    problem, bounds = build_problem("reliable", network, settings), []
    monkeypatch.setattr(enumeration, "MOST_SETS_IN_MEMORY", sets_in_memory)
    monkeypatch.setattr(enumeration, "WORK_BETWEEN_CLOCK_CHECKS", 1)
    for checks in [0, *(2**power for power in range(16))]:
        options = Run(get_model("reliable"), CountingClock(checks), settings={"warm_start": False})
        outcome = exact.solve(problem, options)
        assert not outcome.infeasible
        bounds.append(outcome.bound)
    assert bounds[0] < bounds[-1] == pytest.approx(optimum)
    assert max(bounds) <= optimum


@pytest.mark.parametrize("method", ["exact", "mip"])
def test_numbers_of_very_different_sizes_never_give_a_false_proof(method):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        network, settings = oracle.generate(rng)
        flow = network.flow * 10 ** rng.uniform(-4, 4, network.flow.shape)
        if "capacity" in settings:
            growth = flow.sum() / max(1, network.flow.sum())
            settings["capacity"] = [growth * limit for limit in settings["capacity"]]
        missing_links = np.where(rng.random(flow.shape) < 0.2, 1e7, 1)
        network = hubgrid.Network(flow=flow, distance=network.distance * missing_links)
        result = hubgrid.solve("reliable", network, method, warm_start=False, **settings)
        optimum = oracle.optimum(network, settings)
        assert (result.status == "infeasible") == (optimum is None), seed
        assert optimum is None or result.bound <= optimum * (1 + 1e-7), seed


def test_a_capacity_missed_by_less_than_the_solvers_tolerance_is_still_missed():
    network = hubgrid.Network(flow=[[0, 0, 0], [0, 0, 1], [0, 0, 0]], distance=1 - np.eye(3))
    settings = {"p": 1, "candidates": [0], "direct_factor": 9, "budget": 100}
    through_hub = hubgrid.solve("reliable", network, capacity=2, **settings)
    assert through_hub.design["direct"] == [[], [], []]
    direct = hubgrid.solve("reliable", network, capacity=2 - 1e-8, warm_start=False, **settings)
    assert (direct.status, direct.design["direct"]) == ("optimal", [[], [2], []])


@pytest.mark.parametrize(
    ("capacity", "cause"), [(7, "only 0 of the candidates can"), (9, "both ends of their own")]
)
def test_an_evident_lack_of_capacity_is_named(capacity, cause):
    network = hubgrid.Network(flow=np.ones((5, 5)), distance=1 - np.eye(5))
    result = hubgrid.solve("reliable", network, p=2, capacity=capacity)
    assert result.status == "infeasible"
    assert cause in result.message


def test_with_too_many_hub_sets_the_gas_design_is_returned_with_a_bound(monkeypatch):
    optimum = hubgrid.solve("reliable", "random", n=8).objective
    monkeypatch.setattr(enumeration, "MOST_SETS", 10)
    result = hubgrid.solve("reliable", "random", n=8)
    assert result.status == "feasible"
    assert 0 < result.bound < optimum
    assert "too many hub sets" in result.message


def test_cp_sat_is_refused():
    with pytest.raises(hubgrid.InputError, match="cp-sat"):
        hubgrid.solve("reliable", "random", "mip", n=5, solver="cp-sat")
