"""The writer's lock on a folder: `flock`, which the kernel drops when its process ends."""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from store.backends.holder import Holder, lock_record

ATTEMPTS = 10  # a reader who asks for the holder has the lock for an instant
SECONDS_BETWEEN_ATTEMPTS = 0.03

_held: set[int] = set()


def acquire(path: Path, holder: Holder, location: str) -> int:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        for _ in range(ATTEMPTS):
            if _try_lock(descriptor, fcntl.LOCK_EX):
                _record(descriptor, holder)
                _held.add(descriptor)
                return descriptor
            time.sleep(SECONDS_BETWEEN_ATTEMPTS)
        raise (Holder.from_record(path.read_bytes()) or Holder()).refusal(location)
    except BaseException:
        os.close(descriptor)
        raise


def release(descriptor: int) -> None:
    if descriptor in _held:
        _held.remove(descriptor)
        with suppress(OSError):
            _record(descriptor, None)
        os.close(descriptor)


def current_holder(path: Path) -> Holder | None:
    with suppress(OSError), path.open("rb") as file:
        if not _try_lock(file.fileno(), fcntl.LOCK_SH):
            return Holder.from_record(file.read()) or Holder()
    return None


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _record(descriptor: int, holder: Holder | None) -> None:
    """In place and padded, because the lock belongs to this very file."""
    os.pwrite(descriptor, lock_record(holder).ljust(os.fstat(descriptor).st_size), 0)


def _forget_in_child() -> None:
    """A forked child would otherwise keep the lock after the writer's death."""
    while _held:
        os.close(_held.pop())


os.register_at_fork(after_in_child=_forget_in_child)
