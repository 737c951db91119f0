"""One run, from Python."""

import os
from typing import Any

from hubtasks.parameters import INSTANCE_SEED
from hubtasks.registry import find_setting, flattened
from hubtasks.result import Result
from hubtasks.solve import solve as solve_run
from instances.errors import InputError
from instances.loading import load_network
from instances.network import Network


def solve(
    model: str,
    network: Network | str | os.PathLike[str],
    method: str = "exact",
    *,
    n: int | None = None,
    **settings: Any,
) -> Result:
    """Solve one instance and return its checked result.

    `network` is a Network, or a built-in name or path to load with `n` nodes. `settings` are the
    model's parameters (`hubgrid models` lists them), `seed`, `time_limit`, and the method's own,
    such as `solver="scip"` or `ga={"islands": 8}`. Bad input raises `hubgrid.InputError`.
    """
    settings = flattened(settings)
    if isinstance(network, str | os.PathLike):
        network = load_network(network, n, instance_seed=instance_seed_of(settings))
    elif not isinstance(network, Network):
        kind = type(network).__name__
        raise InputError(f"network must be a hubgrid.Network, a name or a path, not a {kind}.")
    elif n not in (None, network.n):
        raise InputError(f"n = {n}, but the Network has {network.n} nodes.")
    if "placement" in settings:
        raise InputError(f"{model} has no setting 'placement'. Did you mean 'ga.placement'?")
    if method != "ga" or settings.get("ga.placement") != "workers":
        return solve_run(model, network, method, **settings)

    from flows.islands import on_workers

    islands = find_setting(model, "ga.islands")
    count = islands.kind.check(islands.name, settings.get(islands.name, islands.default))
    with on_workers(count) as placement:
        return solve_run(model, network, method, placement=placement, **settings)


def instance_seed_of(settings: dict[str, Any]) -> int:
    value = settings.get(INSTANCE_SEED.name, INSTANCE_SEED.default)
    return int(INSTANCE_SEED.kind.check(INSTANCE_SEED.name, value))
