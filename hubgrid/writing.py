"""Writing a file for the user, whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from instances import InputError


@contextmanager
def replacing(path: Path, store: str | None) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is complete."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file.")
    if store and path.resolve().is_relative_to(Path(store).resolve()):
        raise InputError(f"{path} is inside the store: write it somewhere else.")
    scratch = path.with_name(f".hubgrid-{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
