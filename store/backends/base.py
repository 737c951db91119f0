"""What the store asks of a folder or a bucket."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from store.backends.holder import Holder

LOCK = "_lock"
LOCK_KEY = f"{LOCK}/zarr.json"  # an empty group, so that Zarr tools meet no foreign file


class Backend(Protocol):
    """Keys and their bytes. Trouble is raised as StoreError."""

    location: str  # as the user gave it
    address: str  # right from any working folder

    def get(self, keys: Sequence[str]) -> list[bytes | None]: ...

    def put(self, files: Mapping[str, bytes]) -> None:
        """Replace each key atomically, in any order. All are durable on return."""

    def delete(self, keys: Sequence[str]) -> None: ...

    def keys(self, folder: str) -> list[str]:
        """Every key below the folder."""

    def children(self) -> list[str]:
        """The names at the top of the store, hidden ones aside."""

    def locked(self, holder: Holder) -> AbstractContextManager[None]:
        """Allow writing, to this object alone, or raise StoreLockedError."""

    def holder(self) -> Holder | None:
        """Who is writing now."""
