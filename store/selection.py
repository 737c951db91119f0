"""Naming some of a group's cells: by boxes of labels, or by a user's `AXIS=LABEL` filters."""

import json
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from store.labels import DEFAULT_AS_TEXT, Label, identity, positions
from store.layout import Layout

Box = Mapping[str, Sequence[Label]]
"""Every combination of these labels. An axis that it leaves out is at its first label."""

ASKED = "asked"
"""The group attribute that holds, as JSON, the boxes that each study asked for."""


def box_mask(axes: Mapping[str, Sequence[Label]], boxes: Iterable[Box]) -> np.ndarray:
    """Which cells of a grid lie in at least one of the boxes."""
    mask = np.zeros([len(labels) for labels in axes.values()], bool)
    indices = {axis: positions(labels) for axis, labels in axes.items()}
    for box in boxes:
        places = [
            [index[key] for key in map(identity, box[axis]) if key in index] if axis in box else [0]
            for axis, index in indices.items()
        ]
        mask[np.ix_(*places)] = True
    return mask


def asked_boxes(layout: Layout) -> dict[str, list[Box]]:
    """The boxes of each study, by its name. Empty in a group that has no such record."""
    return dict(json.loads(layout.attrs.get(ASKED, "{}")))


def asked_mask(layout: Layout) -> np.ndarray:
    """The cells that some study asks for: all of them, in a group that has no such record."""
    if ASKED not in layout.attrs:
        return np.ones(layout.shape, bool)
    return box_mask(layout.axes, [box for own in asked_boxes(layout).values() for box in own])


@dataclass(frozen=True)
class Filter:
    """Keeps the cells that have one of the `where` labels on each axis, and none of `without`.

    Labels may be given as they are typed on a command line.
    """

    where: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    without: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.where or self.without)

    def places(
        self, axes: Mapping[str, Sequence[Label]], fixed: Mapping[str, Any]
    ) -> dict[str, list[int]] | None:
        """The positions kept along each axis, or None if no cell is kept.

        `fixed` holds the values that all the cells share. A name in neither is passed over.
        """
        shared = {name: [value] for name, value in fixed.items() if name not in axes}
        kept = {axis: self._kept(axis, labels) for axis, labels in (shared | dict(axes)).items()}
        return {axis: kept[axis] for axis in axes} if all(kept.values()) else None

    def _kept(self, axis: str, labels: Sequence[Any]) -> list[int]:
        kept = named(self.where[axis], labels) if axis in self.where else range(len(labels))
        return sorted(set(kept) - set(named(self.without.get(axis, ()), labels)))


def named(written: Sequence[Any], labels: Sequence[Any]) -> list[int]:
    """The positions of the labels that a user wrote: "0.40" is 0.4, and "./a/" is the path "a"."""
    if not written:
        return []
    meant = {key for each in written for key in _meanings(each)}
    return [index for index, label in enumerate(labels) if _key(label) in meant]


def _key(label: Any) -> Hashable:
    return identity(os.path.normpath(label) if isinstance(label, str) else label)


def _meanings(written: Any) -> list[Hashable]:
    values, words = [written], {DEFAULT_AS_TEXT: None, "true": True, "false": False}
    if isinstance(written, str):
        values += [words[written.lower()]] if written.lower() in words else []
        with suppress(ValueError):
            values.append(int(written) if written.isdigit() else float(written))
    return [_key(value) for value in values]
