"""Hub location experiments. Heavy libraries load when a name is first used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hubgrid import analysis, plots
    from hubgrid.results import cube, open_results, stored_result
    from hubgrid.running import run
    from hubgrid.solving import solve
    from hubgrid.verifying import verify
    from hubtasks.result import Result, Status
    from instances.errors import InputError
    from instances.loading import load_network
    from instances.network import Network
    from store.errors import StoreError

__version__ = "0.2.0"

__all__ = [
    "Evaluation",
    "InputError",
    "Network",
    "ProblemView",
    "Result",
    "RunView",
    "Status",
    "StoreError",
    "analysis",
    "cube",
    "evaluate",
    "hub_tolerance",
    "load_network",
    "merge",
    "method",
    "model",
    "open_results",
    "plots",
    "run",
    "runs",
    "solve",
    "stored_result",
    "tolerance",
    "verify",
]

_HOMES = {
    "Evaluation": "hubtasks.problem",
    "ProblemView": "hubtasks.plugins",
    "RunView": "hubtasks.plugins",
    "evaluate": "hubgrid.solving",
    "method": "hubtasks.plugins",
    "model": "hubtasks.plugins",
    "InputError": "instances.errors",
    "Network": "instances.network",
    "Result": "hubtasks.result",
    "Status": "hubtasks.result",
    "StoreError": "store.errors",
    "cube": "hubgrid.results",
    "load_network": "instances.loading",
    "open_results": "hubgrid.results",
    "run": "hubgrid.running",
    "runs": "hubgrid.results",
    "merge": "hubgrid.merging",
    "tolerance": "hubgrid.tolerances",
    "hub_tolerance": "hubgrid.tolerances",
    "solve": "hubgrid.solving",
    "stored_result": "hubgrid.results",
    "verify": "hubgrid.verifying",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name in __all__:
        return importlib.import_module(f"hubgrid.{name}")
    raise AttributeError(f"module 'hubgrid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
