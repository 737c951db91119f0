"""A run's stopwatch. It stands still while kernels compile or libraries load."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Pauses(threading.local):
    def __init__(self) -> None:
        self.seconds = 0.0
        self.depth = 0


_pauses = _Pauses()


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Keep one-time set-up out of every clock of this thread."""
    began = time.perf_counter()
    _pauses.depth += 1
    try:
        yield
    finally:
        _pauses.depth -= 1
        if _pauses.depth == 0:
            _pauses.seconds += time.perf_counter() - began


def pause_probe() -> Callable[[], bool]:
    """Tells any thread whether the thread that asked for it is off the clock."""
    state = vars(_pauses)
    return lambda: state["depth"] > 0


def _now() -> float:
    return time.perf_counter() - _pauses.seconds


class Clock:
    """Counts solving time up to `limit`. It belongs to the thread that made it."""

    def __init__(self, limit: float = math.inf, elapsed: float = 0.0) -> None:
        self.limit = limit
        self._began = _now() - elapsed

    @property
    def elapsed(self) -> float:
        return _now() - self._began

    @property
    def left(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.elapsed >= self.limit

    def part(self, share: float) -> "Clock":
        """A new clock for this share of the time left."""
        return Clock(share * self.left)
