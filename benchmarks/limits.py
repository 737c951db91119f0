"""Whether every model and method keeps a short time limit on large networks."""

from collections.abc import Iterator
from typing import Any

import hubgrid
from benchmarks.harness import Row, seconds
from hubtasks.clock import Clock
from hubtasks.registry import BUILTIN_MODELS, methods_of

LIMIT = 2.0
ALLOWED = 1.2 * LIMIT + 1
SIZES = (400, 1000)


def measure(repeats: int) -> Iterator[Row]:
    """One run each."""
    networks = [hubgrid.load_network("random", n) for n in SIZES]
    for model in BUILTIN_MODELS:
        for label, variant in _variants(model).items():
            parts, slowest = [], 0.0
            for network in networks:
                settings = _settings(model, network, variant)
                took, method = max(
                    (_run(model, network, x, settings), x) for x in methods_of(model)
                )
                slowest = max(slowest, took)
                parts.append(f"{seconds(took)} (`{method}`)")
            what = f"{model}{label}: slowest method at n = 400 and 1,000, limit {LIMIT:g} s"
            yield Row(what, seconds(ALLOWED), "", ", ".join(parts), slowest <= ALLOWED)


def _variants(model: str) -> dict[str, dict[str, Any]]:
    if model in ("median", "fixed_charge"):
        multiple = {"allocation": "multiple"}
        return {"": {}, ", capacitated": {"hub_capacity": 0.3}, ", multiple": multiple}
    return {"": {}, ", capacitated": {"capacity": 0.5}} if model == "reliable" else {"": {}}


def _settings(model: str, network: Any, variant: dict[str, Any]) -> dict[str, Any]:
    """Capacities are given as shares of the total flow."""
    total = network.flow.sum()
    settings = {name: x * total if "capacity" in name else x for name, x in variant.items()}
    return settings if model in ("fixed_charge", "covering") else settings | {"p": 5}


def _run(model: str, network: Any, method: str, settings: dict[str, Any]) -> float:
    """The whole call's seconds, with the defaults and the final check, but for compilation."""
    clock = Clock()
    hubgrid.solve(model, network, method, time_limit=LIMIT, **settings)
    return clock.elapsed
