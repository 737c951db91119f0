"""The `kernel` decorator: numba compilation with a cache that is safe to share on one machine.

Numba's own cache has no lock and misses changes in a callee's file. So each module's kernels are
cached in a folder named for the source of all it imports, and compiled under that folder's lock.
"""

import hashlib
import os
import platform
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock
from platformdirs import user_cache_path

from hubtasks.clock import off_the_clock

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(r"^from (hubtasks[\w.]*) import", re.MULTILINE)
# Lets sums be reordered, so that loops vectorise, but keeps infinities and NaN meaningful.
_REORDER_SUMS = {"reassoc", "contract", "nsz", "arcp"}


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, fast: bool = False, inline: bool = False) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, fast: bool = False, inline: bool = False) -> Any:
    """Compile on first use. `fast` lets sums be reordered; `inline` suits tiny hot helpers."""
    if function is None:
        return lambda function: _dispatcher(function, fast, inline)
    return _dispatcher(function, fast, inline)


def _dispatcher(function: Callable[..., Any], fast: bool, inline: bool) -> Any:
    folder = _cache_folder(function.__module__)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        dispatcher: Any = numba.njit(
            cache=True,
            nogil=True,  # or a Dask worker misses its heartbeats
            error_model="numpy",
            fastmath=_REORDER_SUMS if fast else False,  # type: ignore[call-overload]
            forceinline=inline,
            no_cfunc_wrapper=True,
        )(function)
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]
    compile_unguarded = dispatcher.compile

    def compile_guarded(signature: Any) -> Any:
        with off_the_clock(), global_compiler_lock, _folder_lock(folder):
            _announce_first_use(folder)
            return compile_unguarded(signature)

    dispatcher.compile = compile_guarded
    return dispatcher


@cache
def _cache_folder(module: str) -> Path:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {_SOURCE_ROOT}".encode())
    for name in sorted(_imported_by(module, set())):
        digest.update(_source(name).encode())
    root = Path(os.environ.get("HUBGRID_CACHE") or user_cache_path("hubgrid"))
    # A folder a host: home folders are often shared, where file locks cannot be trusted.
    return root / "kernels" / platform.node() / f"{module}-{digest.hexdigest()[:16]}"


def _imported_by(module: str, seen: set[str]) -> set[str]:
    if module not in seen:
        seen.add(module)
        for imported in _OWN_IMPORT.findall(_source(module)):
            _imported_by(imported, seen)
    return seen


@cache
def _source(module: str) -> str:
    path = _SOURCE_ROOT.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return file.read_text(encoding="utf-8") if file.is_file() else ""


@cache
def _folder_lock(folder: Path) -> FileLock:
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / "lock")


if hasattr(os, "register_at_fork"):  # a lock cannot be used across a fork
    os.register_at_fork(after_in_child=_folder_lock.cache_clear)


def _announce_first_use(folder: Path) -> None:
    marker = folder / "announced"
    if not marker.exists():
        marker.touch()
        _announce()


@cache
def _announce() -> None:
    print("hubgrid: compiling solver kernels; this happens once on a machine.", file=sys.stderr)
