"""An experiment's findings as text, and the test of the tuned settings on fresh seeds."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import wilcoxon

from hubgrid.tuning.design import Design, Runs, Table

SIGNIFICANCE = 0.05


def comparison(runs: Runs) -> Table:
    """The first point is the tuned one, and the second the defaults."""
    rows = [
        [name, f"{gap.mean():.4%}", f"{(gap == 0).mean():.0%}", seconds.mean()]
        for name, gap, seconds in zip(("tuned", "defaults"), *runs, strict=True)
    ]
    title = f"Confirmation on fresh seeds, {runs.gap[0].size} runs each"
    return Table(title, ("settings", "mean gap", "at the best known", "mean seconds"), rows)


def verdict(runs: Runs) -> str:
    accuracy = _finding(runs.gap, "more accurate", "less accurate", "accuracy")
    speed = _finding(runs.slowness, "faster", "slower", "speed")
    return f"Against the defaults, the tuned settings are {accuracy}, and {speed}."


def _finding(losses: np.ndarray, better: str, worse: str, quality: str) -> str:
    difference = (losses[0] - losses[1]).ravel()
    if not difference.any():
        return f"the same in {quality}"
    lower, higher = (wilcoxon(difference, alternative=side).pvalue for side in ("less", "greater"))
    chance = min(1.0, 2 * min(lower, higher))
    if chance >= SIGNIFICANCE:
        return f"not shown to differ in {quality} (Wilcoxon p = {chance:.2g})"
    return f"{better if lower < higher else worse} (Wilcoxon p = {chance:.2g})"


def table_text(table: Table) -> str:
    cells = [[_cell(value) for value in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in cells
    )
    return "\n".join([table.title, *lines])


def points_table(design: Design, runs: Runs) -> Table:
    _, instances, seeds = runs.gap.shape
    names = [name.removeprefix("ga.") for name in design.points[0]]
    responses = zip(design.points, runs.accuracy, runs.speed, runs.seconds, strict=True)
    rows = [
        [*point.values(), f"{accuracy:.6f}", f"{speed:.3f}", seconds.mean()]
        for point, accuracy, speed, seconds in responses
    ]
    title = f"A {design.title} (points: {len(rows)}, instances: {instances}, seeds: {seeds})"
    return Table(title, [*names, "accuracy", "speed", "mean seconds"], rows)


def ga_block(settings: Mapping[str, Any]) -> str:
    own = {name[3:]: value for name, value in settings.items() if name.startswith("ga.")}
    return "\n".join(["[ga]", *(f"{name} = {json.dumps(value)}" for name, value in own.items())])


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
