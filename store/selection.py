"""Naming some of a group's cells: by boxes of labels, or by a user's `AXIS=LABEL` filters."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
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
        if not all(self._keeps(name, x) for name, x in fixed.items() if name not in axes):
            return None
        kept = {
            axis: [index for index, label in enumerate(labels) if self._keeps(axis, label)]
            for axis, labels in axes.items()
        }
        return kept if all(kept.values()) else None

    def _keeps(self, axis: str, label: Any) -> bool:
        if axis in self.where and not any(means(x, label) for x in self.where[axis]):
            return False
        return not any(means(x, label) for x in self.without.get(axis, ()))


def means(written: Any, label: Any) -> bool:
    """Whether a label as a user wrote it is this one: "0.40" is 0.4, and "./a/" is the path "a"."""
    if not isinstance(written, str):
        return identity(written) == identity(label)
    if isinstance(label, str):
        return os.path.normpath(written) == os.path.normpath(label)
    if label is None or isinstance(label, bool):
        return written.lower() == (DEFAULT_AS_TEXT if label is None else str(label).lower())
    try:
        return identity(label) == identity(int(written) if written.isdigit() else float(written))
    except ValueError:
        return False
