"""A zipped store, which is read where it lies and never written."""

import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NoReturn

from store.arrays import METADATA
from store.backends import open_backend
from store.backends.base import Backend
from store.backends.holder import Holder
from store.errors import StoreError


def open_location(location: str | os.PathLike[str]) -> Backend:
    """The keys of a store in a folder, on S3, or in a zip file."""
    path = os.path.expanduser(location)
    is_zipped = os.path.isfile(path) and (zipfile.is_zipfile(path) or path.endswith(".zip"))
    return Archive(os.fspath(location)) if is_zipped else open_backend(location)


class Archive:
    """The store may be the zip file's top level, or one folder anywhere in it."""

    def __init__(self, path: str) -> None:
        self.location = path
        self.address = str(Path(path).expanduser().absolute())
        try:
            with zipfile.ZipFile(self.address) as archive:
                names = [name for name in archive.namelist() if not name.endswith("/")]
        except (OSError, zipfile.BadZipFile) as error:
            raise StoreError(f"cannot read the zipped store {path}: {error}") from error
        roots = [x.removesuffix(METADATA) for x in names if x.rpartition("/")[2] == METADATA]
        depth = min((root.count("/") for root in roots), default=0)
        roots = [root for root in roots if root.count("/") == depth]
        if len(roots) != 1:
            found = f"several stores ({', '.join(roots[:3])}): unzip it" if roots else "no store"
            raise StoreError(f"{path} holds {found}")
        self._root = roots[0]
        self._keys = {x.removeprefix(self._root) for x in names if x.startswith(self._root)}
        self._file: zipfile.ZipFile | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_file": None}

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        try:
            self._file = file = self._file or zipfile.ZipFile(self.address)
            return [file.read(self._root + key) if key in self._keys else None for key in keys]
        except (OSError, RuntimeError, KeyError, zipfile.BadZipFile, zlib.error) as error:
            raise StoreError(f"cannot read the zipped store {self.location}: {error}") from error

    def keys(self, folder: str) -> list[str]:
        return sorted(key for key in self._keys if key.startswith(f"{folder}/"))

    def children(self) -> list[str]:
        return sorted({key.partition("/")[0] for key in self._keys if key[0] != "."})

    def holder(self) -> Holder | None:
        return None

    def put(self, files: Mapping[str, bytes]) -> None:
        self._refuse()

    def delete(self, keys: Sequence[str]) -> None:
        self._refuse()

    def locked(self, holder: Holder) -> AbstractContextManager[None]:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise StoreError(f"{self.location} is zipped, so it can only be read: unzip it first")
