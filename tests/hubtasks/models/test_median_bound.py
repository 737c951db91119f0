"""Each step of the median's proof, against every design of small networks."""

from itertools import count

import numpy as np
import pytest

from hubtasks.build import build_problem
from hubtasks.clock import Clock
from hubtasks.method import Run
from hubtasks.models.median import exact
from hubtasks.models.median.bound.implications import implied
from hubtasks.models.median.bound.incumbent import Incumbent
from hubtasks.models.median.bound.lagrangian import relax
from hubtasks.models.median.bound.linearise import linear_costs, shortest_lengths
from hubtasks.models.median.bound.potentials import (
    Potentials,
    carried_over,
    first_potentials,
    rows_of,
)
from hubtasks.models.median.bound.quick_math import exponentiate, take_logs
from hubtasks.models.median.bound.smoothing import Guide, smooth
from hubtasks.models.median.bound.soft_assignment import columns_of, soft_assignment
from hubtasks.models.median.bound.subproblem import split
from hubtasks.models.median.bound.tightening import Tightener
from hubtasks.models.median.bound.working_set import working_set
from hubtasks.models.median.costs import cost_of, costs_of
from hubtasks.registry import get_model
from instances.loading import load_network
from tests.support.allocations import all_allocations
from tests.support.cases import awkward_network

N, P = 6, 3
NODES = np.arange(N)
DESIGNS = all_allocations(N, P)
EVERYTHING = np.ones((N, N), dtype=bool)


@pytest.fixture(params=range(12))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def costs(rng):
    return costs_of(build_problem("median", awkward_network(rng, N), {"p": P, "alpha": 1}))


def designs_within(allowed):
    return DESIGNS[allowed[NODES, DESIGNS].all(axis=1)]


def some_assignments(rng):
    allowed = rng.random((N, N)) < 0.7
    allowed[NODES, DESIGNS[rng.integers(len(DESIGNS))]] = True
    return allowed & allowed.diagonal()


@pytest.mark.parametrize("shortcut", [False, True])
@pytest.mark.parametrize("poison", [0, 1e300, np.inf, -np.inf, np.nan])
def test_linear_costs_undercut_every_design_whatever_the_potentials(costs, rng, shortcut, poison):
    rows, allowed = rows_of(some_assignments(rng)), some_assignments(rng)
    value = rng.normal(0, 300, (len(costs.weight), N, len(rows.node)))
    value[rng.random(value.shape) < 0.3] = poison
    shortest = shortest_lengths(costs.length, Clock()) if shortcut else None
    linear = linear_costs(costs, Potentials(rows, value), allowed, Clock(), shortest)
    assert np.array_equal(np.isfinite(linear), allowed)
    for design in designs_within(allowed):
        assert linear[NODES, design].sum() <= cost_of(costs, design) + 1e-7


def test_shortest_lengths_obey_the_triangle_inequality(costs):
    shortest = shortest_lengths(costs.length, Clock())
    assert (shortest <= costs.length).all()
    assert (shortest[:, :, None] <= shortest[:, :, :, None] + shortest[:, None] + 1e-9).all()


@pytest.mark.parametrize("steps", [0, 200])
def test_the_lagrangian_bounds_every_design_and_every_assignment(rng, steps):
    allowed = some_assignments(rng)
    linear = np.where(allowed, rng.normal(50, 40, (N, N)), np.inf)
    designs = designs_within(allowed)
    values = linear[NODES, designs].sum(axis=1)
    relaxation = relax(linear, P, [rng.normal(50, 20, N)], values.min() + 5, np.ones(N), steps)
    assert relaxation.bound <= values.min() + 1e-9
    assert (relaxation.bound_if[NODES, designs].max(axis=1) <= values + 1e-9).all()


def test_implications_lose_no_design(rng):
    for _ in range(40):
        allowed = rng.random((N, N)) < rng.uniform(0.3, 0.8)
        narrowed = implied(allowed, P)
        if narrowed is None:
            assert len(designs_within(allowed)) == 0
        else:
            assert np.array_equal(designs_within(narrowed), designs_within(allowed))
            assert not (narrowed & ~narrowed.diagonal()).any()


def test_a_split_shares_out_the_designs(costs):
    tightener = Tightener(costs, Incumbent(costs, descend=False), Clock(), 1e9)
    halves = [designs_within(half.allowed) for half in split(tightener.root(), tightener.mass)]
    assert all(len(half) for half in halves)
    assert sorted(np.concatenate(halves).tolist()) == sorted(DESIGNS.tolist())


def test_a_working_set_serves_every_node_and_opens_its_own_hubs(costs):
    relaxation = relax(costs.access, P, [], costs.access.sum(), np.ones(N), 20)
    chosen = working_set(EVERYTHING, costs.access, relaxation, ~EVERYTHING, np.ones(N), P, 2)
    assert set(chosen.sum(axis=1)) <= {2, 3}
    assert chosen.diagonal().sum() >= P
    assert not (chosen & ~chosen.diagonal()).any()


def test_carrying_potentials_over_keeps_old_rows_and_extends_them_from_below(costs):
    carried = carried_over(
        first_potentials(len(costs.weight), N), rows_of(EVERYTHING), costs.length
    )
    assert np.array_equal(carried.value[0, 0].reshape(N, N), -costs.length[0])


def test_soft_assignments_meet_the_p_median_constraints(rng):
    rows = rows_of(EVERYTHING)
    log_share, _ = soft_assignment(
        rng.random(N * N), np.full(N * N, 0.2), rows, columns_of(rows), P, np.zeros(N * N), 0.0, 500
    )
    share = np.exp(log_share).reshape(N, N)
    assert share.sum(axis=1) == pytest.approx(1)
    assert share.trace() == pytest.approx(P, abs=1e-3)
    assert (share <= share.diagonal() + 1e-3).all()


def test_smoothing_closes_most_of_the_first_gap():
    problem = build_problem("median", load_network("random", 20), {"p": P})
    costs, allowed = costs_of(problem), np.ones((20, 20), dtype=bool)
    best = cost_of(costs, exact.solve(problem, Run(get_model("median"))).design["hub_of"])
    mass = costs.weight.sum(axis=(0, 2))
    potentials = carried_over(first_potentials(1, 20), rows_of(allowed), costs.length)

    def gap():
        linear = linear_costs(costs, potentials, allowed, Clock())
        return best - relax(linear, P, [], best, mass, 200).bound

    before = gap()
    smooth(costs, potentials, Guide(np.zeros(400), np.zeros(400), 0.0), mass, 10.0, Clock())
    assert -1e-6 < gap() < before / 3


def test_quick_exp_and_log_match_numpy():
    values = np.linspace(-700, 0, 10_001)
    result = values.copy()
    exponentiate(result)
    np.testing.assert_allclose(result, np.exp(values), rtol=1e-6)
    take_logs(result)
    np.testing.assert_allclose(result, values, atol=1e-6)


class RunsOutAfter(Clock):
    def __init__(self, looks):
        super().__init__()
        self.looks = count(looks, -1)

    @property
    def expired(self):
        return next(self.looks) <= 0


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_global_wherever_the_clock_runs_out(seed):
    network = awkward_network(np.random.default_rng(seed), 16)
    problem = build_problem("median", network, {"p": 4, "alpha": 1, "collection": 0.3})

    def prove(clock):
        return exact.solve(problem, Run(get_model("median"), clock, {"warm_start": False}))

    optimum = problem.evaluate(prove(Clock()).design).objective
    bounds = [prove(RunsOutAfter(looks)).bound for looks in (0, 1, 2, 3, 5, 8, 13, 30, 70, 200)]
    assert bounds == sorted(bounds)
    assert 0 < bounds[0] < bounds[-1] <= optimum
