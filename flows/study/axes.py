"""The values of one axis of [grid]: a value, a list, or a range that includes its stop."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from flows.study.keys import refuse_unknown
from instances.errors import InputError

RANGE_KEYS = ("start", "stop", "step")
MAX_AXIS_VALUES = 1_000_000


def axis_values(name: str, written: object) -> list[Any]:
    if isinstance(written, Mapping):
        return _range(name, written)
    values = written if isinstance(written, list) else [written]
    if not values:
        raise InputError(f"grid.{name} is empty: give it a value, or leave it out.")
    _refuse_too_many(name, len(values))
    for value in values:
        if not isinstance(value, str | bool | int | float):
            raise InputError(
                f"grid.{name} holds {value!r:.60}, but an axis takes single numbers, words or "
                "true and false. A list or matrix for one model goes under [models.NAME]."
            )
    return values


def range_hint(value: object) -> str:
    """How to write a range or list that was typed as one text, such as "2:5". Else empty."""
    number = r"\s*(\d+(?:\.\d+)?)\s*"
    if not isinstance(value, str):
        return ""
    if ends := re.fullmatch(rf"{number}(?::|\.\.|-|–|to){number}(?::{number})?", value):
        step = f", step = {ends[3] or 0.1}" if ends[3] or "." in ends[1] + ends[2] else ""
        return f" Write a range as {{ start = {ends[1]}, stop = {ends[2]}{step} }}."
    if re.fullmatch(rf"{number}(?:[,; ]{number})+", value):
        return " Write a list as [1, 2], and decimals with a point."
    return " Write numbers without quotes." if re.fullmatch(number, value) else ""


def _refuse_too_many(name: str, count: int) -> None:
    if count > MAX_AXIS_VALUES:
        raise InputError(f"grid.{name} has more than the {MAX_AXIS_VALUES:,} values of an axis.")


def _range(name: str, table: Mapping[str, Any]) -> list[int | float]:
    refuse_unknown(table, RANGE_KEYS, f"the range grid.{name}")
    ends = {"step": 1, **table}
    start, stop, step = (_exact(name, key, ends.get(key)) for key in RANGE_KEYS)
    whole = all(isinstance(ends[key], int) for key in ("start", "step"))
    if "step" not in table and not (whole and isinstance(ends["stop"], int)):
        raise InputError(f"grid.{name} needs a step, since its ends are not whole numbers.")
    if step == 0:
        raise InputError(f"grid.{name} has a step of 0.")
    count = math.floor((stop - start) / step + Fraction(1, 10**9)) + 1
    if count < 1:
        raise InputError(f"grid.{name} is empty: its steps lead away from its stop.")
    _refuse_too_many(name, count)
    if whole:
        return list(range(int(start), int(start + count * step), int(step)))
    return [float(start + index * step) for index in range(count)]


def _exact(name: str, key: str, value: object) -> Fraction:
    """The decimal as it was typed, so that steps of 0.1 land on 0.3."""
    if value is None:
        raise InputError(f"The range grid.{name} lacks its {key}.")
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"grid.{name}.{key} must be a number, not {value!r}.")
    return Fraction(repr(value))
