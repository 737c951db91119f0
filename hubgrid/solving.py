"""Solving one instance, and scoring a design of one's own, from Python."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from hubtasks import (
    INSTANCE_SEED,
    Evaluation,
    Result,
    build_problem,
    evaluated,
    find_setting,
    flattened,
    get_method,
    get_model,
    name_of,
    run_settings,
)
from hubtasks import solve as solve_run
from instances import InputError, Network, load_network

NetworkSource = Network | str | os.PathLike[str]


def solve(
    model: str | Callable[..., Any],
    network: NetworkSource,
    method: str | Callable[..., Any] = "exact",
    *,
    n: int | None = None,
    start: Mapping[str, Any] | Result | None = None,
    **settings: Any,
) -> Result:
    """Solve one instance and return its checked result.

    Args:
        model: a model's name (`hubgrid models` lists them), or a function under `@hubgrid.model`.
        network: a Network, or a built-in name or a path to load.
        method: "exact", "mip", "ga" or "paper"; or a function under `@hubgrid.method`, or its name.
        n: how many nodes of the named network to load.
        start: a feasible design, as `evaluate` takes it, for the method to begin from.
        **settings: the model's parameters, such as `p`, `alpha`, `required` and `forbidden`;
            `seed` and `time_limit`; and the method's own, such as `solver="scip"` or
            `ga={"islands": 8}`.

    Returns:
        The result, whose design and objective the model's evaluator has checked.

    Raises:
        InputError: for bad input, with its cause.
    """
    model, method = name_of(model), name_of(method)
    solver, settings = get_method(model, method), flattened(settings)
    run_settings(model, settings)
    network = network_of(network, n, settings)
    spread = any(each.name == "ga.placement" for each in solver.settings)
    if not spread or settings.get("ga.placement") != "workers" or get_model(model).source_hash:
        return solve_run(model, network, method, start=start, **settings)

    from flows import on_workers

    islands = find_setting(model, "ga.islands")
    with on_workers(int(settings.get(islands.name, islands.default))) as placement:
        return solve_run(model, network, method, start=start, placement=placement, **settings)


def evaluate(
    model: str | Callable[..., Any],
    network: NetworkSource,
    design: Mapping[str, Any] | Result,
    *,
    n: int | None = None,
    **settings: Any,
) -> Evaluation:
    """Score a design of your own with a model's evaluator.

    Args:
        model: a model's name, or a function under `@hubgrid.model`.
        network: a Network, or a built-in name or a path to load.
        design: `{"hub_of": [...]}` with each node's hub, by name or 0-based index; `hub_of` may
            also be a dict or Series from node to hub. What it leaves out, such as vehicles, is
            completed. A Result stands for its design.
        n: how many nodes of the named network to load.
        **settings: the model's parameters, with the same defaults as in `solve`.

    Returns:
        Its `objective` and that objective's `terms`, and the `violations` of any constraints.

    Raises:
        InputError: for bad settings, or something that cannot be read as a design.
    """
    model, settings = name_of(model), flattened(settings)
    run_settings(model, settings)
    return evaluated(build_problem(model, network_of(network, n, settings), settings), design)[1]


def network_of(network: NetworkSource, n: int | None, settings: Mapping[str, Any]) -> Network:
    """The network that a public function's `network` and `n` stand for."""
    if isinstance(network, str | os.PathLike):
        return load_network(network, n, instance_seed=instance_seed_of(settings))
    if not isinstance(network, Network):
        kind = type(network).__name__
        raise InputError(f"network must be a hubgrid.Network, a name or a path, not a {kind}.")
    if n not in (None, network.n):
        raise InputError(f"n = {n}, but the Network has {network.n} nodes.")
    return network


def instance_seed_of(settings: Mapping[str, Any]) -> int:
    value = settings.get(INSTANCE_SEED.name, INSTANCE_SEED.default)
    return int(INSTANCE_SEED.kind.check(INSTANCE_SEED.name, value))
