"""The checked answer of one run, and how it prints."""

import html
import math
from collections import Counter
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
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def as_text(result: Result) -> str:
    rows = _rows(result)
    width = max(len(label) for label, _ in rows)
    lines = [_title(result), *(f"  {label:<{width}}  {text}" for label, text in rows)]
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def as_html(result: Result) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    rows = "".join(
        f"<tr>{cell('th', html.escape(label))}{cell('td', html.escape(text))}</tr>"
        for label, text in _rows(result)
    )
    return f"<p><b>{html.escape(_title(result))}</b></p><table>{rows}</table>"


def derived_text(derived: dict[str, Any]) -> str:
    """Derived defaults in one line."""
    return ", ".join(f"{name} = {_brief(value)}" for name, value in derived.items())


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_brief, value[:5]))}{', ...' * (len(value) > 5)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _title(result: Result) -> str:
    network = result.network
    return f"{result.model} on {network.name} ({network.n} nodes) by {result.method}"


def _rows(result: Result) -> list[tuple[str, str]]:
    rows = [("status", str(result.status))]
    if result.design:
        rows.append(("objective", f"{result.objective:,.10g}"))
        if len(result.terms) > 1:
            rows += [(f"  {name}", f"{value:,.10g}") for name, value in result.terms.items()]
    if math.isfinite(result.bound) and result.status != Status.OPTIMAL:
        gap = f" (gap {result.gap:.3%})" if result.design else ""
        rows.append(("bound", f"{result.bound:,.10g}{gap}"))
    if result.design:
        served = Counter(result.hub_of)
        names = result.network.names
        hubs = ", ".join(f"{names[k]} ({served[k]})" for k in result.design["hubs"])
        rows.append(("hubs (nodes)", hubs))
    if result.derived:
        rows.append(("derived defaults", derived_text(result.derived)))
    if math.isfinite(result.seconds):
        rows.append(("seconds", f"{result.seconds:.3g}"))
    if result.message:
        rows.append(("note", result.message))
    return rows
