"""The layout that holds both the stored cells and a new grid, or the reason there is none."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from store.arrays import numpy_dtype
from store.chunking import choose_chunks, choose_row_chunk, is_fragmented
from store.errors import StoreError
from store.labels import Label, canonical, identity, positions
from store.layout import Layout
from store.spec import PENDING, STATUS, GroupSpec

_NEVER_MIX = "Results of different problems never mix"
_SHOWN_CHARACTERS = 60


def grown(stored: Layout | None, spec: GroupSpec) -> Layout:
    """Old cells keep their indices, and lie at index 0 of each new axis."""
    _check_spec(spec)
    if stored:
        named = {*spec.settings, *spec.axes} - {*stored.axes, *stored.settings}
        implied = {name: value for name, value in spec.implied.items() if name in named}
        stored = replace(stored, settings=stored.settings | implied)
    old = stored or Layout(spec.name, {}, [], "default", {}, {}, {}, {}, [], {})
    axes = _grown_axes(stored, spec)
    lengths = old.lengths | {
        dim: max(int(length), old.lengths.get(dim, 0)) for dim, length in spec.lengths.items()
    }
    added = {name: new for name, new in spec.variables.items() if name not in old.variables}
    row_chunks = {
        name: choose_row_chunk(lengths[variable.along], numpy_dtype(variable.dtype))
        for name, variable in added.items()
        if variable.along
    }
    chunks, key_encoding = _chunking(old, [len(labels) for labels in axes.values()])
    return Layout(
        name=spec.name,
        axes=axes,
        chunks=chunks,
        key_encoding=key_encoding,
        lengths=lengths,
        variables=old.variables | added,
        row_chunks=old.row_chunks | row_chunks,
        settings={k: value for k, value in _settings(old, spec).items() if k not in axes},
        networks=_networks(old, spec),
        attrs=old.attrs | dict(spec.attrs),
    )


def labels_along(spec: GroupSpec, axis: str) -> list[Label]:
    """Where the spec's cells lie along an axis of the store, which it need not vary itself."""
    if axis in spec.axes:
        return [canonical(label) for label in spec.axes[axis]]
    return [_as_label(spec, axis, spec.settings.get(axis, spec.defaults.get(axis)))]


def refuse_changed_networks(stored: Iterable[Layout], spec: GroupSpec) -> None:
    """A network's name means the same data in every group of a store."""
    known = {
        identity(entry["where"]): entry["fingerprint"]
        for layout in stored
        for entry in layout.networks
    }
    for network in spec.networks:
        if known.get(identity(network.where), network.fingerprint) != network.fingerprint:
            raise StoreError(
                f"the data of {_described(network.where)} has changed since it was stored. "
                f"{_NEVER_MIX}: restore the data, give it another name, use another store, or "
                f"replace its results with --redo {shlex.quote(_first(network.where))}."
            )


def _grown_axes(stored: Layout | None, spec: GroupSpec) -> dict[str, list[Label]]:
    axes = {axis: list(labels) for axis, labels in stored.axes.items()} if stored else {}
    for axis in spec.axes:
        if stored is None:
            axes[axis] = []
        elif axis not in axes:
            axes[axis] = [_as_label(spec, axis, stored.settings.get(axis, spec.defaults.get(axis)))]
    for axis, labels in axes.items():
        present = positions(labels)
        labels += [label for label in labels_along(spec, axis) if identity(label) not in present]
    return axes


def _chunking(old: Layout, shape: list[int]) -> tuple[list[int], str]:
    """Chunks of a new shape always get keys that no earlier layout used.

    Keys differ by their number of dimensions or by Zarr's two key encodings, so a group can be
    cut anew with each new axis, and once more in between.
    """
    if len(shape) != len(old.chunks):
        return choose_chunks(shape), "default"
    if old.key_encoding == "default" and is_fragmented(shape, old.chunks):
        return choose_chunks(shape), "v2"
    return old.chunks, old.key_encoding


def _settings(old: Layout, spec: GroupSpec) -> dict[str, Any]:
    changes = [
        f"{name} was {_shown(old.settings[name])} and is now {_shown(value)}"
        for name, value in spec.settings.items()
        if name in old.settings
        and name not in spec.axes
        and identity(value) != identity(old.settings[name])
    ]
    if changes:
        raise StoreError(
            f"{spec.name}: {'; '.join(changes)}. {_NEVER_MIX}: restore the setting, "
            "list both values under [grid], or use another store."
        )
    return old.settings | {k: value for k, value in spec.settings.items() if k not in old.settings}


def _networks(old: Layout, spec: GroupSpec) -> list[dict[str, Any]]:
    entries = {identity(entry["where"]): entry for entry in old.networks}
    for network in spec.networks:
        entry = {"where": canonical(network.where), "fingerprint": network.fingerprint}
        entries.setdefault(identity(network.where), entry)
    return list(entries.values())


def _check_spec(spec: GroupSpec) -> None:
    if STATUS not in spec.variables or spec.variables[STATUS].fill != PENDING or not spec.axes:
        raise StoreError(f"{spec.name}: a group needs an axis, and a {STATUS} filled with 0")
    for name in (spec.name, *spec.axes, *spec.variables):
        if not name or name[0] in "._" or "/" in name or "\\" in name:
            raise StoreError(f"{spec.name}: {name!r} cannot name a group, an axis or a variable")
    for axis in spec.axes:
        if axis in spec.variables or axis in spec.lengths:
            raise StoreError(f"{spec.name}: the axis {axis} has the name of a stored variable")
        labels = [_as_label(spec, axis, label) for label in spec.axes[axis]]
        if not labels or len(positions(labels)) < len(labels):
            raise StoreError(f"{spec.name}: the axis {axis} is empty, or has a value twice")


def _as_label(spec: GroupSpec, axis: str, value: Any) -> Label:
    label = canonical(value)
    if not isinstance(label, Label):
        raise StoreError(
            f"{spec.name}: {axis} cannot be both an axis and {_shown(value)}, "
            "which is not a single value. Use another store."
        )
    return label


def _first(where: Mapping[str, Label]) -> str:
    return "=".join(map(str, next(iter(where.items()))))


def _described(where: Mapping[str, Label]) -> str:
    return ", ".join(f"{name} = {_shown(label)}" for name, label in where.items())


def _shown(value: Any) -> str:
    text = "the default" if value is None else json.dumps(canonical(value), ensure_ascii=False)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."
