"""Users' models, in the short form and the full."""

import math

import numpy as np
import pytest

import hubgrid
from hubgrid import protocol
from hubtasks import registry
from hubtasks.verdict import SolverError


@pytest.fixture(autouse=True)
def _forget_plugins():
    with registry.scope():
        yield


def transport(network, hub_of, alpha):
    d, nodes = network.distance, np.arange(network.n)
    route = d[nodes, hub_of][:, None] + alpha * d[np.ix_(hub_of, hub_of)] + d[hub_of, nodes]
    return (network.flow * route).sum()


PLAIN = {"collection": 1, "distribution": 1, "cost_scale": 1}


@pytest.mark.parametrize("sites", [{}, {"required": [4], "forbidden": [0, 1]}])
@pytest.mark.parametrize(("method", "n"), [("exact", 7), ("ga", 12)])
def test_the_median_as_a_function_has_the_medians_optimum(method, n, sites):
    @hubgrid.model
    def mine(network, design, p: int = 3, alpha: float = 0.75):
        return transport(network, design["hub_of"], alpha)

    result = hubgrid.solve(mine, "random", method, n=n, p=2, **sites)
    optimum = hubgrid.solve("median", "random", n=n, p=2, alpha=0.75, **sites, **PLAIN)
    assert result.objective == pytest.approx(optimum.objective)
    assert result.status == {"exact": "optimal", "ga": "feasible"}[method]


@pytest.mark.parametrize("method", ["exact", "ga"])
def test_without_p_any_number_of_hubs_may_open_and_a_maximum_is_a_maximum(method):
    optimum = hubgrid.solve("fixed_charge", "random", n=6, alpha=0.3, **PLAIN)

    @hubgrid.model(sense="max")
    def saving(network, design, price: float):
        return -transport(network, design["hub_of"], 0.3) - price * len(design["hubs"])

    result = hubgrid.solve(saving, "random", method, n=6, price=optimum.derived["fixed_cost"])
    assert (result.hubs, result.objective) == (optimum.hubs, pytest.approx(-optimum.objective))


def test_violations_rule_designs_out():
    @hubgrid.model
    def balanced(network, design, p: int = 2, most: int = 3):
        crowded = ["a hub is crowded"] * int(np.bincount(design["hub_of"]).max() > most)
        return hubgrid.Evaluation(transport(network, design["hub_of"], 1), {}, crowded)

    for method in ("exact", "ga"):
        assert np.bincount(hubgrid.solve(balanced, "random", method, n=6).hub_of).max() == 3
    assert hubgrid.solve(balanced, "random", n=6, most=2).status == "infeasible"


def test_enumeration_refuses_a_network_that_is_too_large():
    flat = hubgrid.model(lambda network, design, p=3: 1.0, name="flat")
    with pytest.raises(hubgrid.InputError, match="use 'ga'"):
        hubgrid.solve(flat, "random", n=40)


@pytest.mark.parametrize("answer", [None, math.nan, "cheap"])
def test_an_objective_that_is_no_number_fails(answer):
    broken = hubgrid.model(lambda network, design, p=2: answer, name="broken")
    with pytest.raises(SolverError, match="for an objective"):
        hubgrid.solve(broken, "random", n=4)


def test_the_full_form_is_the_built_in_models():
    class OneHub(protocol.Problem):
        def evaluate(self, design):
            if violations := protocol.allocation_violations(self, design["hub_of"], 1):
                return hubgrid.Evaluation(math.nan, violations=violations)
            return hubgrid.Evaluation(transport(self.network, np.array(design["hub_of"]), 1))

    def try_each(problem, run):
        best = protocol.Incumbent(problem)
        for hub in np.flatnonzero(problem.eligible):
            best.offer({"hub_of": np.full(problem.n, hub)})
        return best.outcome()

    methods = (protocol.exact_method(try_each),)
    hubgrid.model(protocol.Model("one_hub", "one hub", protocol.SITES, OneHub, methods))
    result = hubgrid.solve("one_hub", "random", n=20)
    optimum = hubgrid.solve("median", "random", n=20, p=1, **PLAIN)
    assert (result.status, result.hubs) == ("optimal", optimum.hubs)
