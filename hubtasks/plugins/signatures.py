"""A function's keyword parameters as settings, and its docstring as a summary."""

import inspect
import json
import math
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hubtasks.parameters import Choice, Flag, Integer, Kind, Number, Parameter, refusal
from instances.errors import InputError

_NO_DEFAULT = "none: it must be given"


@dataclass(frozen=True)
class Data(Kind):
    """Whatever a study file can hold, or only values of these types."""

    types: tuple[type, ...] = (str, int, float, list)
    expected: str = "a number, text, true or false, or a list of those"

    def check(self, name: str, value: Any) -> Any:
        try:
            plain = json.loads(json.dumps(value, default=lambda array: array.tolist()))
        except (AttributeError, TypeError, ValueError):
            plain = None
        if not isinstance(plain, self.types) or plain != plain:
            raise refusal(name, self.expected, value)
        return plain


_KINDS: dict[Any, Kind] = {
    bool: Flag(),
    int: Integer(-(2**63)),
    float: Number(-math.inf, unlimited=True),
    str: Data((str,), "text"),
}


def setting(name: str, default: Any, annotation: Any = None) -> Parameter:
    """A setting of the annotated type, or else of its default's; any number for a whole one."""
    kind = next(
        (kind for each, kind in _KINDS.items() if annotation in (each, each.__name__)), None
    )
    options = typing.get_args(annotation) if typing.get_origin(annotation) is typing.Literal else ()
    if options and all(isinstance(option, str) for option in options):
        kind = Choice(options)
    if kind is None:
        kind = Data((int, float), "a number") if type(default) is int else _KINDS.get(type(default))
    kind = kind or Data()
    if default is inspect.Parameter.empty:
        return Parameter(name, "the plug-in's own", kind, rule=_NO_DEFAULT)
    default = None if default is None else kind.check(f"The default of {name}", default)
    return Parameter(name, "the plug-in's own", kind, default, rule="none")


def settings_from(function: Callable[..., Any], leading: str, prefix: str = "") -> list[Parameter]:
    """The function's parameters after its two `leading` ones."""
    try:
        signature = inspect.signature(function)
        signature.bind_partial(None, None)
    except (TypeError, ValueError):
        name = getattr(function, "__name__", repr(function))
        raise InputError(f"{name} must be a function that takes {leading} first.") from None
    return [
        setting(prefix + each.name, each.default, each.annotation)
        for each in list(signature.parameters.values())[2:]
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    ]


def arguments(settings: Iterable[Parameter], values: Mapping[str, Any]) -> dict[str, Any]:
    """The values of these settings, by the names that the function knows them under."""
    for each in settings:
        if each.rule == _NO_DEFAULT and values.get(each.name) is None:
            raise InputError(f"{each.name} has no default: give it a value.")
    return {each.name.rpartition(".")[2]: values.get(each.name) for each in settings}


def summary_of(function: Callable[..., Any], otherwise: str) -> str:
    return (inspect.getdoc(function) or otherwise).splitlines()[0].rstrip(".")
