"""A result as a few readable lines, for a terminal or a notebook."""

import html
import math
from collections import Counter

from hubtasks.result import Result, Status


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
    if math.isfinite(result.seconds):
        rows.append(("seconds", f"{result.seconds:.3g}"))
    if result.message:
        rows.append(("note", result.message))
    return rows
