"""The `kernel` decorator: numba compilation, with a cache that any number of processes can share.

Numba's own cache has no lock, goes by file dates and misses changes in a callee's file. Here a
compiled kernel is one file, named for a hash of all that went into it: its code, that of the
kernels it calls, the constants they read, the argument types and the processor.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, overload

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from hubtasks.clock import off_the_clock

Function = TypeVar("Function", bound=Callable[..., Any])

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
    dispatcher: Any = numba.njit(
        nogil=True,  # or a Dask worker misses its heartbeats
        error_model="numpy",
        fastmath=_REORDER_SUMS if fast else False,  # type: ignore[call-overload]
        forceinline=inline,
        no_cfunc_wrapper=True,
    )(function)
    dispatcher._cache = _KernelCache(dispatcher)
    dispatcher.compile = off_the_clock()(dispatcher.compile)
    return dispatcher


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    return Path(os.environ.get("HUBGRID_CACHE") or user_cache_path("hubgrid")) / "kernels"


class _KernelCache(NullCache):
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            data = self._file(signature).read_bytes()
        except OSError:
            data = b""
        if hashlib.sha256(data[32:]).digest() != data[:32]:  # absent, or cut short by a crash
            _announce()
            return None
        return CompileResult._rebuild(context, *pickle.loads(data[32:]))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process alone
            return
        file, data = self._file(signature), dumps(compiled._reduce())
        scratch = file.with_suffix(f".{uuid.uuid4().hex}")
        with contextlib.suppress(OSError):  # a read-only cache costs only time
            file.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(data).digest() + data)
            scratch.replace(file)

    def _file(self, signature: Any) -> Path:
        function = self._dispatcher.py_func
        parts = [
            numba.__version__,
            np.__version__,
            sys.version,
            self._dispatcher.targetctx.codegen().magic_tuple(),
            numba.config.BOUNDSCHECK,  # type: ignore[attr-defined]
            *map(_type_name, signature),
            *_contents(self._dispatcher, set()),
        ]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
        return cache_folder() / f"{function.__module__}.{function.__name__}-{digest}.nbc"


def _type_name(kind: Any) -> str:
    """A numba type in full. Its own name leaves out a named tuple's module and fields."""
    named = getattr(kind, "instance_class", None)
    members = [_type_name(member) for member in getattr(kind, "types", ())]
    return f"{kind} {named} {getattr(named, '_fields', '')} {members}"


def _contents(value: Any, seen: set[int]) -> Iterator[object]:
    """All that numba reads of a value when it compiles a kernel, without line numbers."""
    if hasattr(value, "py_func"):
        options = value.targetoptions.items()
        yield sorted((name, sorted(x) if isinstance(x, set) else x) for name, x in options)
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if id(value) not in seen:
            seen.add(id(value))
            yield from _function_contents(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _contents(value.co_consts, seen)
    elif isinstance(value, tuple | list):
        yield type(value), len(value)
        for item in value:
            yield from _contents(item, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, type):
        names = ("_fields", "_field_defaults", "_member_map_")
        yield value, [getattr(value, name, None) for name in names]
    elif isinstance(value, ModuleType):
        yield value.__name__
    else:
        yield sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


def _function_contents(function: FunctionType, seen: set[int]) -> Iterator[object]:
    names = sorted(_names(function.__code__))
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [x for x in read if isinstance(x, ModuleType)]:
        if module.__name__.partition(".")[0] not in ("numpy", "numba", *sys.stdlib_module_names):
            read += [getattr(module, name) for name in names if hasattr(module, name)]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _contents([function.__code__, function.__defaults__, read, enclosed], seen)


def _names(code: CodeType) -> set[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*inner)


@cache
def _announce() -> None:
    print("hubgrid: compiling solver kernels; this happens once on a machine.", file=sys.stderr)
