"""The checked answer of one run."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from hubtasks.problem import Design
from instances.network import Network


class Status(StrEnum):
    """In the order of their codes in a store."""

    PENDING = "pending"
    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"
    SKIPPED = "skipped"
    FAILED = "failed"


@dataclass(frozen=True, repr=False)
class Result:
    """Without a design, `objective` is NaN, and `design`, `hubs` and `hub_of` are empty."""

    model: str
    method: str
    network: Network
    status: Status
    objective: float = math.nan
    bound: float = math.nan
    seconds: float = math.nan
    design: Design = field(default_factory=dict)
    terms: dict[str, float] = field(default_factory=dict)
    derived: dict[str, Any] = field(default_factory=dict)
    trace: list[tuple[float, float]] = field(default_factory=list)
    """(seconds, objective) at each improvement of a GA's best feasible design."""
    message: str = ""

    @property
    def hubs(self) -> list[str]:
        return [self.network.names[k] for k in self.design.get("hubs", [])]

    @property
    def hub_of(self) -> list[int]:
        return list(self.design.get("hub_of", []))

    @property
    def gap(self) -> float:
        """The distance from `objective` to `bound`, as a share of `objective`."""
        distance = abs(self.objective - self.bound)
        if self.objective == 0 and distance > 0:
            return math.inf
        return distance / abs(self.objective) if self.objective else distance

    def __repr__(self) -> str:
        from hubtasks.summary import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from hubtasks.summary import as_html

        return as_html(self)
