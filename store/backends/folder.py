"""A store in a folder: each key is a file, replaced by a rename and synced to the disk."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from store.backends.base import LOCK, LOCK_KEY
from store.backends.file_lock import FileLock, current_holder
from store.backends.holder import Holder
from store.errors import StoreError
from store.portability import retry_while_in_use, sync_file, sync_folder

SYNC_THREADS = 16  # syncs that wait together share one commit of the file system's journal
_PARTIAL = ".partial-"


class Folder:
    """The `Backend` of a path."""

    def __init__(self, path: str) -> None:
        self.location = path
        self._root = Path(path).expanduser().absolute()
        self.address = str(self._root)
        self._lock: FileLock | None = None

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        with self._explained("read"):
            return [_content(self._root / key) for key in keys]

    def put(self, files: Mapping[str, bytes]) -> None:
        """All the files are staged before the first is renamed, so a full disk changes none."""
        self._require_lock()
        paths = [self._root / key for key in files]
        staged = [path.with_name(_PARTIAL + path.name) for path in paths]
        folders = {path.parent for path in paths}
        with self._explained("write"):
            try:
                with ThreadPoolExecutor(SYNC_THREADS) as pool:
                    changed = folders.union(*map(_make_folder, sorted(folders)))
                    list(pool.map(_write_synced, staged, files.values()))
                    self._require_lock()
                    for source, path in zip(staged, paths, strict=True):
                        retry_while_in_use(os.replace, source, path)
                    list(pool.map(sync_folder, changed))
            except OSError:
                for source in staged:
                    with suppress(OSError):
                        source.unlink()
                raise

    def delete(self, keys: Sequence[str]) -> None:
        self._require_lock()
        paths = [self._root / key for key in keys]
        with self._explained("write"):
            for path in paths:
                retry_while_in_use(path.unlink, True)
            for folder in {path.parent for path in paths}:
                sync_folder(folder)
                with suppress(OSError):
                    folder.rmdir()

    def keys(self, folder: str) -> list[str]:
        with self._explained("read"):
            paths = (self._root / folder).rglob("*")
            return [path.relative_to(self._root).as_posix() for path in paths if path.is_file()]

    def children(self) -> list[str]:
        with self._explained("read"), suppress(FileNotFoundError):
            names = os.listdir(self._root)
            return sorted(name for name in names if name[0] != "." and name != "lost+found")
        return []

    @contextmanager
    def locked(self, holder: Holder) -> Iterator[None]:
        with ExitStack() as stack:
            with self._explained("write"):
                for folder in _make_folder(self._root / LOCK):
                    sync_folder(folder)
                lock = stack.enter_context(FileLock(self._root / LOCK_KEY, holder, self.location))
                for leftover in self._root.rglob(f"{_PARTIAL}*"):
                    leftover.unlink()
            self._lock = lock
            try:
                yield
            finally:
                self._lock = None

    def holder(self) -> Holder | None:
        return current_holder(self._root / LOCK_KEY)

    def _require_lock(self) -> None:
        if self._lock is None:
            raise StoreError(f"{self.location} is not open for writing")
        with self._explained("write"):
            self._lock.confirm()

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise StoreError(f"cannot {verb} the store {self.location}: {cause}") from error


def _content(path: Path) -> bytes | None:
    try:
        return retry_while_in_use(path.read_bytes)
    except (FileNotFoundError, NotADirectoryError):
        return None


def _make_folder(folder: Path) -> set[Path]:
    """Make the folder, and return those that gained an entry."""
    if folder.is_dir():
        return set()
    changed = _make_folder(folder.parent) | {folder.parent}
    folder.mkdir(exist_ok=True)
    return changed


def _write_synced(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        sync_file(file.fileno())
