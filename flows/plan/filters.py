"""Reading a user's `AXIS=LABEL` filters, and checking them against what a store holds."""

from collections.abc import Iterable, Mapping
from typing import Any

from flows.study.keys import ALIASES
from instances.errors import InputError
from instances.wording import suggestion
from store.labels import DEFAULT_AS_TEXT, identity, positions
from store.selection import Filter, named

Labels = Mapping[str, Any] | Iterable[str] | str | None
"""`{"p": [2, 3]}`, or as on the command line: `["p=2", "p=3"]`."""


def read_filter(where: Labels, without: Labels, groups: Iterable[Mapping[str, Any]]) -> Filter:
    """The filter, once each of its axes and labels is found in one of the groups.

    A group maps each of its axes and settings to a list of its labels.
    """
    chosen, groups = Filter(_by_axis(where), _by_axis(without)), list(groups)
    for axis, wanted in [*chosen.where.items(), *chosen.without.items()]:
        labels = [label for group in groups for label in group.get(axis, [])]
        if not labels:
            axes = dict.fromkeys(name for group in groups for name in group)
            raise InputError(f"There is no axis {axis!r}. {suggestion(axis, axes)}")
        found = [labels[index] for index in named(wanted, labels)]
        keys = positions(found)
        for written in wanted:
            if identity(written) not in keys and not named([written], found):
                shown = dict.fromkeys(DEFAULT_AS_TEXT if x is None else str(x) for x in labels)
                hint = suggestion(written if isinstance(labels[0], str) else "", shown)
                if "," in str(written):
                    hint += " Give one label at a time, with a point for decimals."
                raise InputError(f"There is no {axis} = {written}. {hint}")
    return chosen


def _by_axis(given: Labels) -> dict[str, list[Any]]:
    pairs: list[tuple[str, Any]] = []
    if isinstance(given, Mapping):
        for axis, value in given.items():
            many = isinstance(value, Iterable) and not isinstance(value, str)
            pairs += [(axis, label) for label in (value if many else [value])]
    else:
        for text in [given] if isinstance(given, str) else given or []:
            axis, equals, label = (part.strip() for part in str(text).partition("="))
            if not (axis and equals and label):
                raise InputError(f"Write AXIS=LABEL, such as method=ga, not {text!r}.")
            pairs.append((axis, label))
    labels: dict[str, list[Any]] = {}
    for axis, label in pairs:
        labels.setdefault(ALIASES.get(axis, axis), []).append(label)
    return labels
