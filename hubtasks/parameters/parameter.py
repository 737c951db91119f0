"""What a parameter is: a name, a meaning, a kind of value and a default."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from instances.errors import InputError
from instances.network import Network


class Kind:
    """A kind of value. `check` needs no network, so a study is refused before it starts."""

    scalar = True
    """Whether one number or word can be a value, so that the parameter can be a study's axis."""

    def check(self, name: str, value: Any) -> Any:
        """The value as plain Python data, or an InputError that names the parameter."""
        raise NotImplementedError

    def resolve(self, name: str, value: Any, network: Network) -> Any:
        """The value as the model uses it on this network."""
        return self.check(name, value)


@dataclass(frozen=True)
class CostlyDefault:
    """A default that takes solving to find, so that runs which agree on `depends_on` share it.

    `compute` gets the network and those parameters' resolved values, and returns plain data.
    """

    depends_on: tuple[str, ...]
    compute: Callable[[Network, Mapping[str, Any]], Any]


@dataclass(frozen=True)
class Parameter:
    """With no constant `default`, `rule` says how the model derives one; it then receives None."""

    name: str
    meaning: str
    kind: Kind
    default: Any = None
    rule: str = ""
    costly: CostlyDefault | None = None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."


def refusal(name: str, expected: str, value: Any) -> InputError:
    shown = " ".join(repr(value).split())
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    return InputError(f"{name} must be {expected}, not {shown}.")
