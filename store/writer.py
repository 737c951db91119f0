"""The one writer of a store."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from threading import Lock
from typing import Any, Self

from store.arrays import METADATA, group_metadata
from store.backends import open_backend
from store.backends.holder import Holder
from store.cells import GroupWriter
from store.commit import commit, refresh_derived_files
from store.layout import FORMAT_VERSION
from store.networks import write_network
from store.reader import planned, read_layouts, read_root
from store.spec import GroupSpec


class StoreWriter:
    """A context that holds the store's lock. Entering it creates the store, or recovers it."""

    def __init__(
        self,
        location: str | os.PathLike[str],
        attrs: Mapping[str, Any] | None = None,
        purpose: str = "",
    ) -> None:
        self._backend = open_backend(location)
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

    def declare(self, specs: Iterable[GroupSpec]) -> dict[str, GroupWriter]:
        """Create or grow a group for each spec. If one is refused, nothing changes."""
        with self._turn:
            stored = read_layouts(self._backend)
            plans = [(spec, planned(self._backend, stored, spec)) for spec in specs]
            for spec, layout in plans:
                if spec.name in self._groups:
                    self._groups[spec.name].superseded = True
                for network in spec.networks:
                    write_network(self._backend, network)
                commit(self._backend, stored.get(spec.name), layout)
                self._groups[spec.name] = GroupWriter(self._backend, layout, spec, self._turn)
            return {spec.name: self._groups[spec.name] for spec, _ in plans}
