"""What every benchmark shares: a row of the table, and how a time is taken."""

import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple


class Row(NamedTuple):
    what: str
    target: str
    baseline: str
    """What it is compared with, measured in the same run; empty where the target is absolute."""
    product: str
    met: bool | None
    """None where a figure is reported with no target."""


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    value = call()
    return time.perf_counter() - began, value


def median_seconds(call: Callable[[], Any], repeats: int) -> float:
    return statistics.median(timed(call)[0] for _ in range(repeats))


def seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def peak_gigabytes(call: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[float, Any]:
    """The peak resident memory of a fresh process that makes this call, and the call's result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_with_peak, call, arguments, settings).result()


def _with_peak(call: Callable[..., Any], arguments: Any, settings: Any) -> tuple[float, Any]:
    result = call(*arguments, **settings)
    # Not getrusage, whose peak a child inherits from its parent.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return int(kilobytes) * 1024 / 1e9, result
