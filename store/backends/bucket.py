"""A store under a prefix of an S3 bucket, where every write is conditional."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from store.backends.base import LOCK_KEY
from store.backends.holder import Holder
from store.backends.lease import Lease, current_holder
from store.backends.objects import CONNECTIONS, Objects
from store.errors import StoreError


class Bucket:
    def __init__(self, url: str) -> None:
        self._objects = Objects(url)
        self.location = self.address = self._objects.location
        self._lease: Lease | None = None
        self._tags: dict[str, str | None] = {}  # as this writer last saw each key

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Bucket, (self.location,)  # a reader, with the credentials of where it arrives

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            found = list(pool.map(self._objects.get, keys))
        if self._lease:
            for key, stored in zip(keys, found, strict=True):
                self._tags.setdefault(key, stored.tag if stored else None)
        return [stored.data if stored else None for stored in found]

    def put(self, files: Mapping[str, bytes]) -> None:
        self.get([key for key in files if key not in self._tags])
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            list(pool.map(self._replace, files, files.values()))

    def delete(self, keys: Sequence[str]) -> None:
        for key in keys:
            self._require_lease()
            self._objects.delete(key)
            self._tags[key] = None

    def keys(self, folder: str) -> list[str]:
        return self._objects.names(f"{folder}/", deep=True)

    def children(self) -> list[str]:
        return sorted(name for name in self._objects.names("", deep=False) if name[:1] not in ".")

    @contextmanager
    def locked(self, holder: Holder) -> Iterator[None]:
        self._tags.clear()
        with Lease(self._objects, LOCK_KEY, holder) as self._lease:
            try:
                yield
            finally:
                self._lease = None

    def holder(self) -> Holder | None:
        return current_holder(self._objects.get(LOCK_KEY))

    def _replace(self, key: str, data: bytes) -> None:
        self._require_lease()
        tag = self._objects.swap(key, data, self._tags[key])
        if tag is None:
            raise StoreError(f"{self.location}: another writer changed {key}, so this one stops")
        self._tags[key] = tag

    def _require_lease(self) -> None:
        if self._lease is None:
            raise StoreError(f"{self.location} is not open for writing")
        self._lease.confirm()
