"""What the two kinds of experiment have in common."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from hubgrid.tuning.factors import Factor, Point
from hubgrid.tuning.responses import Runs


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


class Recommendation(NamedTuple):
    point: Point
    tables: list[Table]
    accuracy_met: float
    speed_met: float


class Design(Protocol):
    title: str
    points: list[Point]

    def recommend(self, runs: Runs, accuracy_weight: float) -> Recommendation: ...


def points_at(factors: Sequence[Factor], levels: Iterable[Iterable[float]]) -> list[Point]:
    """A point for each distinct row of levels, which count from 0."""
    rows = dict.fromkeys(tuple(int(level) for level in row) for row in levels)
    return [
        {factor.name: factor.levels[level] for factor, level in zip(factors, row, strict=True)}
        for row in rows
    ]
