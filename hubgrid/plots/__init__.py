"""Pictures of results. Each draws on `ax`, or on a new figure, and returns the axes."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hubgrid.plots.hubs import hub_frequency, stable_ranges
    from hubgrid.plots.maps import design
    from hubgrid.plots.methods import convergence, performance_profile, share_within
    from hubgrid.plots.objectives import heat_map, price_of_confidence, regret, sensitivity
    from hubgrid.plots.tolerances import hub_tolerance, tolerance

__all__ = [
    "convergence",
    "design",
    "heat_map",
    "hub_frequency",
    "hub_tolerance",
    "performance_profile",
    "price_of_confidence",
    "regret",
    "sensitivity",
    "share_within",
    "stable_ranges",
    "tolerance",
]

# Loaded on first use, so that drawing one design imports neither xarray nor SciPy.
_HOMES = {
    "convergence": "methods",
    "design": "maps",
    "heat_map": "objectives",
    "hub_frequency": "hubs",
    "hub_tolerance": "tolerances",
    "performance_profile": "methods",
    "price_of_confidence": "objectives",
    "regret": "objectives",
    "sensitivity": "objectives",
    "share_within": "methods",
    "stable_ranges": "hubs",
    "tolerance": "tolerances",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"hubgrid.plots.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hubgrid.plots' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
