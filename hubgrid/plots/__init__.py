"""Pictures of results. Each draws on `ax`, or on a new figure, and returns the axes."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hubgrid.plots.convergence_curves import convergence
    from hubgrid.plots.design_map import design
    from hubgrid.plots.frequency_bars import hub_frequency
    from hubgrid.plots.heat import heat_map
    from hubgrid.plots.price_curves import price_of_confidence
    from hubgrid.plots.profile_steps import performance_profile
    from hubgrid.plots.range_bars import stable_ranges
    from hubgrid.plots.regret_matrix import regret
    from hubgrid.plots.sensitivity_curves import sensitivity
    from hubgrid.plots.tolerance_curves import share_within

__all__ = [
    "convergence",
    "design",
    "heat_map",
    "hub_frequency",
    "performance_profile",
    "price_of_confidence",
    "regret",
    "sensitivity",
    "share_within",
    "stable_ranges",
]

# Loaded on first use, so that drawing one design imports neither xarray nor SciPy.
_HOMES = {
    "convergence": "convergence_curves",
    "design": "design_map",
    "heat_map": "heat",
    "hub_frequency": "frequency_bars",
    "performance_profile": "profile_steps",
    "price_of_confidence": "price_curves",
    "regret": "regret_matrix",
    "sensitivity": "sensitivity_curves",
    "share_within": "tolerance_curves",
    "stable_ranges": "range_bars",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"hubgrid.plots.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hubgrid.plots' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
