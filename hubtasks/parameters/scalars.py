"""Kinds of parameter that hold one number or word."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from hubtasks.parameters.parameter import Kind, refusal, suggestion
from instances.errors import InputError


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


@dataclass(frozen=True)
class Number(Kind):
    """From `low` to `high`. `positive` rules out zero; `unlimited` admits infinity."""

    low: float = 0.0
    high: float = math.inf
    positive: bool = False
    unlimited: bool = False

    def check(self, name: str, value: Any) -> float:
        if not _is_number(value) or abs(value) > 1e308:
            if self.unlimited and value == math.inf:
                return math.inf
            raise refusal(name, self.expected, value)
        if not self.admits(float(value)):
            raise refusal(name, self.expected, value)
        return float(value)

    def admits(self, values: Any) -> Any:
        inside = (values >= self.low) & (values <= self.high)
        if self.positive:
            inside &= values > 0
        return inside if self.unlimited else inside & np.isfinite(values)

    @property
    def expected(self) -> str:
        if self.high < math.inf:
            return f"a number from {self.low:g} to {self.high:g}"
        return "a number above 0" if self.positive else f"a number of at least {self.low:g}"


CHANCE = Number(0.0, 1.0)


@dataclass(frozen=True)
class Integer(Kind):
    low: int = 0
    high: int = 2**63 - 1

    def check(self, name: str, value: Any) -> int:
        if not _is_number(value) or not self.low <= value:
            raise refusal(name, f"a whole number of at least {self.low}", value)
        if value > self.high or value != int(value):
            raise refusal(name, f"a whole number from {self.low} to {self.high}", value)
        return int(value)


@dataclass(frozen=True)
class Flag(Kind):
    def check(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise refusal(name, "true or false", value)
        return bool(value)


@dataclass(frozen=True)
class Choice(Kind):
    options: tuple[str, ...]

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self.options:
            raise InputError(f"{name} cannot be {value!r}. {suggestion(value, self.options)}")
        return str(value)
