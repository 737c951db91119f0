"""Numbers and labels as plots, reports and exported tables write them."""

import json
import math
from collections.abc import Mapping
from typing import Any

SYMBOLS = {"alpha": "α", "phi": "Φ"}
NOTHING = "–"
JOINERS = "\u200c\u200d"  # not printable, yet part of Persian spelling


def symbol(axis: object) -> str:
    return SYMBOLS.get(str(axis), str(axis))


def one_line(text: object) -> str:
    kept = "".join(c if c.isprintable() or c in JOINERS else " " for c in str(text))
    return " ".join(kept.split())


def label(value: Any) -> str:
    """A value of an axis. NaN and None stand for a default that each cell derives."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "default"
    return f"{value:.12g}" if isinstance(value, float) else one_line(value)


def place(labels: Mapping[str, Any]) -> str:
    return ", ".join(
        label(value) if axis in ("model", "network") else f"{symbol(axis)} = {label(value)}"
        for axis, value in labels.items()
    )


def shared_settings(attrs: Mapping[str, Any], labels: Mapping[str, Any]) -> dict[str, Any]:
    """The labels, after the model, with those of p, α and Φ that its attributes fix."""
    fixed = json.loads(attrs.get("settings", "{}")) | {"model": attrs.get("model")}
    usual = ("model", "network", "n", "p", "alpha", "phi")
    known = {name: fixed[name] for name in usual if fixed.get(name) is not None} | dict(labels)
    return {name: known[name] for name in (*usual, *known) if name in known}


def number(value: float, digits: int = 7) -> str:
    """At least `digits` significant digits, and every digit before the point."""
    if not math.isfinite(value):
        return NOTHING if math.isnan(value) else "∞"
    if value and not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value) or 1)))
    text = f"{value + 0.0:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def compact(value: float, digits: int = 4) -> str:
    """As 1.25M: for the cells of a heat map and the ticks of an axis."""
    for size, suffix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if max(size, 1e4) <= abs(value) < 1e15:
            return number(value / size, digits) + suffix
    return number(value, digits)


def percent(share: float) -> str:
    """Never 0% or 100% for a share that is not."""
    if not math.isfinite(share):
        return number(share)
    if 0 < share < 1e-5:
        return "<0.001%"
    text = number(100 * share, 3 if abs(share) >= 0.1 else 2)
    return ">99.9%" if text == "100" and share < 1 else f"{text}%"


def joined(words: list[str], most: int = 6) -> str:
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
