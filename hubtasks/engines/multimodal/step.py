"""Decorators for the steps that kernels are made of. A step allocates nothing.

Counting references to arrays at every call, and building a Python entry point for each step,
would take longer than the work, to run and to compile.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def step(function: Function) -> Function:
    return _registered(function, inline=False)


def inline_step(function: Function) -> Function:
    return _registered(function, inline=True)


def _registered(function: Function, inline: bool) -> Function:
    options = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    return register_jitable(forceinline=inline, **options)(function)
