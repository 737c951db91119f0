"""The keys that several kinds of [cluster] share."""

import math
from dataclasses import dataclass
from typing import Any

from flows.study.keys import table_at, whole_number
from instances.errors import InputError

SIZE_KEYS = ("workers", "min_workers", "max_workers", "cores", "memory")
SMALLEST_MEMORY = 100 * 10**6
ADAPTIVE_TARGET = "100ms"
"""Dask asks for enough workers to end the waiting tasks in this time: so, a slot for each."""


@dataclass(frozen=True)
class Size:
    """`cores` and `memory` (in bytes) are those of one worker, which has a slot for each core."""

    minimum: int
    maximum: int
    cores: int
    memory: int

    @property
    def slots(self) -> int:
        return self.maximum * self.cores


def size_of(table: dict[str, Any]) -> Size:
    """How many workers the table asks for, and how large."""
    adaptive = {"min_workers", "max_workers"} & table.keys()
    if ("workers" in table) == bool(adaptive) or adaptive == {"min_workers"}:
        raise InputError(
            "[cluster] needs either workers, for a fixed number, or max_workers (and perhaps "
            "min_workers), to scale with the work."
        )
    key = "max_workers" if adaptive else "workers"
    maximum = whole_number(f"cluster.{key}", table[key])
    minimum = table.get("min_workers", 0) if adaptive else maximum
    if type(minimum) is not int or not 0 <= minimum <= maximum:
        raise InputError(f"cluster.min_workers must be from 0 to {maximum}, not {minimum!r}.")
    return Size(
        minimum, maximum, whole_number("cluster.cores", table.get("cores", 1)), _memory(table)
    )


def text(table: dict[str, Any], key: str, example: str) -> str:
    """A key that must be one line of text."""
    value = table.get(key)
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f'[cluster] needs {key} as one line of text, such as "{example}".')
    return value.strip()


def patience(table: dict[str, Any], default: float | None) -> float | None:
    """Seconds to wait while there is no worker; None for ever."""
    wait = table.get("wait", default)
    if wait is not None and (type(wait) not in (int, float) or not wait > 0):
        raise InputError(f"cluster.wait must be a number of seconds above 0, not {wait!r}.")
    return None if wait == math.inf else wait


def options_of(table: dict[str, Any], taken: set[str]) -> dict[str, Any]:
    """[cluster.options], which go to the library's cluster class as they are."""
    options = table_at("cluster.options", table.get("options", {}))
    if clash := sorted(options.keys() & taken):
        raise InputError(f"[cluster.options] cannot set {clash[0]}: it follows from [cluster].")
    return options


def missing_extra(kind: str, extra: str) -> InputError:
    return InputError(f"A {kind} cluster needs an extra: pip install 'hubgrid[{extra}]'")


def _memory(table: dict[str, Any]) -> int:
    from dask.utils import parse_bytes

    written = text(table, "memory", example="4GB")
    try:
        if (memory := parse_bytes(written)) >= SMALLEST_MEMORY:
            return memory
    except (ValueError, OverflowError):
        pass
    raise InputError(f'cluster.memory is a worker\'s memory, such as "4GB", not {written!r}.')
