"""An experiment's findings as plain text."""

import json
from collections.abc import Mapping
from typing import Any

from hubgrid.tuning.design import Design, Table
from hubgrid.tuning.responses import Runs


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
