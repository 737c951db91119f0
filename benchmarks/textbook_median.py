"""The baseline for single allocation: Ernst and Krishnamoorthy's flow formulation in HiGHS."""

from itertools import permutations, product
from typing import Any

from ortools.math_opt.python import mathopt

from benchmarks.harness import timed
from instances.network import Network


def solve_textbook(
    network: Network,
    alpha: float,
    p: int | None = None,
    fixed_cost: str | None = None,
    hub_capacity: str | None = None,
) -> tuple[float, float]:
    """Seconds in the solver, and the objective. Costs and capacities are named columns."""
    w, d, nodes = network.flow, network.distance * network.factors["cost_scale"], range(network.n)
    outflow, inflow = w.sum(axis=1), w.sum(axis=0)
    weight = network.factors["collection"] * outflow + network.factors["distribution"] * inflow
    fixed: Any = network.lookup(fixed_cost) if fixed_cost else [0.0] * network.n
    model, total = mathopt.Model(), mathopt.fast_sum
    z = {pair: model.add_binary_variable() for pair in product(nodes, nodes)}
    y = {(i, k, m): model.add_variable(lb=0) for i in nodes for k, m in permutations(nodes, 2)}
    model.minimize(
        total(weight[i] * d[i, k] * z[i, k] for i, k in z)
        + total(alpha * d[k, m] * y[i, k, m] for i, k, m in y)
        + total(fixed[k] * z[k, k] for k in nodes)
    )
    if p is not None:
        model.add_linear_constraint(total(z[k, k] for k in nodes) == p)
    for k, capacity in enumerate(network.lookup(hub_capacity) if hub_capacity else ()):
        model.add_linear_constraint(
            total(outflow[i] * z[i, k] for i in nodes) <= capacity * z[k, k]
        )
    for i in nodes:
        model.add_linear_constraint(total(z[i, k] for k in nodes) == 1)
    for i, k in z:
        model.add_linear_constraint(z[i, k] <= z[k, k])
        net_outflow = total(y[i, k, m] - y[i, m, k] for m in nodes if m != k)
        delivered = total(w[i, j] * z[j, k] for j in nodes)
        model.add_linear_constraint(net_outflow == outflow[i] * z[i, k] - delivered)
    parameters = mathopt.SolveParameters(relative_gap_tolerance=1e-6)
    parameters.highs.int_options["threads"] = 1
    seconds, result = timed(
        lambda: mathopt.solve(model, mathopt.SolverType.HIGHS, params=parameters)
    )
    return seconds, result.objective_value()
