"""The one writer of a store."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from threading import Lock
from typing import Any, Self

import numpy as np

from store.archive import open_location
from store.arrays import METADATA, group_metadata
from store.backends.holder import Holder
from store.cells import GroupWriter
from store.commit import commit, refresh_derived_files
from store.layout import FORMAT_VERSION, Layout
from store.networks import write_network
from store.reader import planned, read_layouts, read_root
from store.spec import GroupSpec
from store.withdrawal import withdraw


class StoreWriter:
    """A context that holds the store's lock. Entering it creates the store, or recovers it."""

    def __init__(
        self,
        location: str | os.PathLike[str],
        attrs: Mapping[str, Any] | None = None,
        purpose: str = "",
    ) -> None:
        self._backend = open_location(location)
        self._attrs = dict(attrs or {})
        self._purpose = purpose
        self._turn = Lock()
        self._groups: dict[str, GroupWriter] = {}

    def __enter__(self) -> Self:
        backend = self._backend
        read_root(backend)  # refuse a foreign folder before the lock leaves a file in it
        with ExitStack() as stack:
            stack.enter_context(backend.locked(Holder.this_process(self._purpose)))
            stored = read_root(backend)
            attrs = (stored or {}) | self._attrs | {"format_version": FORMAT_VERSION}
            if attrs != stored:
                backend.put({METADATA: group_metadata(attrs)})
            for layout in read_layouts(backend).values():
                refresh_derived_files(backend, layout)
            self._release = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._turn:
            self._release.close()

    def withdraw(self, masks: Mapping[str, np.ndarray], after: Mapping[str, Layout]) -> str | None:
        """Set the masked cells of each group back to pending, then commit the layouts `after`.

        Those may only have lost networks and attributes. Returns where the cells were saved.
        """
        backend, saved = self._backend, None
        with self._turn:
            stored = read_layouts(backend)
            if masks:
                groups = [(stored[name], mask) for name, mask in masks.items()]
                folder = withdraw(backend, read_root(backend) or {}, groups)
                saved = f"{backend.location.rstrip('/')}/{folder}"
            for name, layout in after.items():
                commit(backend, stored[name], layout)
        return saved

    def _drop_consolidated_metadata(self, groups: Iterable[str]) -> None:
        """Zarr trusts such a summary of the arrays' shapes, and would miss new cells."""
        keys = [METADATA, *(f"{name}/{METADATA}" for name in groups)]
        for key, text in zip(keys, self._backend.get(keys), strict=True):
            if text and (document := json.loads(text)).get("consolidated_metadata"):
                self._backend.put({key: group_metadata(document["attributes"])})

    def declare(self, specs: Iterable[GroupSpec]) -> dict[str, GroupWriter]:
        """Create or grow a group for each spec. If one is refused, nothing changes."""
        with self._turn:
            stored = read_layouts(self._backend)
            plans = [(spec, planned(self._backend, stored, spec)) for spec in specs]
            self._drop_consolidated_metadata(stored)
            for spec, layout in plans:
                if spec.name in self._groups:
                    self._groups[spec.name].superseded = True
                for network in spec.networks:
                    write_network(self._backend, network)
                commit(self._backend, stored.get(spec.name), layout)
                self._groups[spec.name] = GroupWriter(self._backend, layout, spec, self._turn)
            return {spec.name: self._groups[spec.name] for spec, _ in plans}
