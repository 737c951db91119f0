"""The GA settings that an experiment varies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flows import ModelStudy
from instances.errors import InputError

DEFAULT_RANGES: dict[str, list[Any]] = {
    "ga.population": [4, 16],
    "ga.crossover": [0.2, 1.0],
    "ga.tournament": [0.0, 1.0],
    "ga.stall": [5, 35],
}
MOST_FACTORS = 6
_ZERO_IS_NO_LIMIT = ("ga.generations", "ga.stall")

Point = dict[str, Any]
"""A value for each factor, by name."""


@dataclass(frozen=True)
class Factor:
    name: str
    levels: tuple[Any, ...]
    """Three; numbers are in rising order."""

    @property
    def numeric(self) -> bool:
        return not isinstance(self.levels[0], str)

    def coded(self, values: Any) -> np.ndarray:
        """−1 at the lowest level and +1 at the highest."""
        low, _, high = self.levels
        return np.asarray((2 * np.asarray(values) - low - high) / (high - low))

    def spread(self, count: int) -> list[Any]:
        """The levels, and up to this many even steps between them, as a user would write them."""
        low, _, high = self.levels
        steps = np.linspace(low, high, count).tolist()
        tidy = [round(step) if isinstance(low, int) else float(f"{step:.3g}") for step in steps]
        return sorted({*self.levels, *(step for step in tidy if low < step < high)})


def factors_of(model: ModelStudy) -> list[Factor]:
    """The study's `ga.*` axes; with none, the default ones that it does not fix."""
    ranges = {name: labels for name, labels in model.axes.items() if name.startswith("ga.")}
    ranges = ranges or {
        name: ends for name, ends in DEFAULT_RANGES.items() if name not in model.given
    }
    if not 1 <= len(ranges) <= MOST_FACTORS:
        raise InputError(
            f"tune varies 1 to {MOST_FACTORS} settings, not {len(ranges)}: give each under "
            '[grid] with its lowest and highest value, such as "ga.population" = [4, 16].'
        )
    return [Factor(name, _levels(name, values)) for name, values in ranges.items()]


def _levels(name: str, values: list[Any]) -> tuple[Any, ...]:
    if name == "ga.placement":
        raise InputError("grid.ga.placement never changes a result, so it cannot be tuned.")
    if isinstance(values[0], str):
        if len(values) != 3:
            raise InputError(f"grid.{name} needs three values to be tuned, not {len(values)}.")
        return tuple(values)
    if len(values) not in (2, 3):
        raise InputError(
            f"grid.{name} needs its lowest and highest value, or three levels, to be tuned; "
            f"it has {len(values)}. To fix it, put it under [ga]."
        )
    low, *middle, high = sorted(values)
    if low == 0 and name in _ZERO_IS_NO_LIMIT:
        raise InputError(f"grid.{name} cannot be tuned from 0, which means no limit.")
    if not middle:
        middle = [(low + high) // 2 if isinstance(low, int) else float(f"{(low + high) / 2:.12g}")]
    if middle == [low]:
        raise InputError(f"grid.{name} has no value between {low} and {high}: widen its range.")
    return (low, *middle, high)
