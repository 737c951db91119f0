"""Refusing a key by its name, with a suggestion."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Integral
from typing import Any

from hubtasks.parameters import GREEK
from instances.errors import InputError
from instances.wording import suggestion

ALIASES = {**GREEK, "algorithm": "method"}
"""Other names by which a key may be written."""


def refuse_unknown(keys: Iterable[str], known: Collection[str], where: str) -> None:
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown key {key!r} in {where}. {suggestion(key, known)}".strip())


def whole_number(key: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise InputError(f"{key} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def table_at(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table, written [{key}], not {value!r:.60}.")
    return {str(name): entry for name, entry in value.items()}
