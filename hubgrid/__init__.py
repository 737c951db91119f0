"""Hub location experiments. Heavy libraries load when a name is first used."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hubgrid import analysis, plots, protocol
    from hubgrid.merging import merge
    from hubgrid.results import cube, open_results, runs, stored_result
    from hubgrid.running import run
    from hubgrid.solving import evaluate, solve
    from hubgrid.tolerances import hub_tolerance, tolerance
    from hubgrid.verifying import verify
    from hubtasks.plugins import ProblemView, RunView, method, model
    from hubtasks.problem import Evaluation
    from hubtasks.result import Result, Status
    from instances.errors import InputError, NetworkWarning
    from instances.loading import load_network
    from instances.network import Network
    from store.errors import StoreError

__version__ = "0.2.0"

__all__ = [
    "Evaluation",
    "InputError",
    "Network",
    "NetworkWarning",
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
    "protocol",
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
    "NetworkWarning": "instances.errors",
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
    if name not in __all__:
        raise AttributeError(f"module 'hubgrid' has no attribute {name!r}")
    if name == "run":  # it needs every package, and some only once it is under way
        _refuse_hidden_packages()
    try:
        module = importlib.import_module(_HOMES.get(name, f"hubgrid.{name}"))
    except ImportError:
        _refuse_hidden_packages()
        raise
    return getattr(module, name) if name in _HOMES else module


def _refuse_hidden_packages() -> None:
    """A script's folder comes first on the import path, so a file there can hide our packages."""
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for package in ("instances", "hubtasks", "store", "flows"):
        spec = importlib.util.find_spec(package)
        ours = os.path.realpath(os.path.join(home, package, "__init__.py"))
        if spec and spec.origin and os.path.realpath(spec.origin) != ours:
            path = os.path.dirname(spec.origin) if spec.submodule_search_locations else spec.origin
            raise ImportError(f"{path} hides hubgrid's package {package!r}: rename it.") from None


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
