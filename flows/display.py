"""What the user sees while a study runs: a bar on a terminal, else a line now and then."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from flows.summary import duration
from flows.tally import Tally, listed
from instances.wording import printable

LINE_SECONDS = 15.0
NOISY_LOGGERS = ("", "prefect", "prefect.flow_runs", "prefect.task_runs", "distributed")


class Display:
    """Messages and progress, on standard error."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._stack = ExitStack()
        self._bar: Any = None
        self._next_line = time.monotonic() + LINE_SECONDS
        self._said_compiling = False
        self._said_runs = -1

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # the terminal has hung up
            self._stack.close()
        self._bar = None

    def say(self, line: str) -> None:
        if self._enabled:
            with suppress(OSError):
                print(printable(line), file=sys.stderr, flush=True)

    def show(self, tally: Tally) -> None:
        if tally.compiling and not self._said_compiling:
            self._said_compiling = True
            self.say("Compiling solver kernels; this happens once on a machine.")
        if not self._enabled:
            return
        about = "about" if tally.all_timed else "at least"
        left = f", {about} {duration(tally.seconds_left)} left" if tally.seconds_left else ""
        finished = {name: count for name, count in tally.statuses().items() if name != "pending"}
        cells = f"; cells: {listed(finished)}" if finished else ""
        text = f"{tally.runs_done:,}/{tally.runs:,} runs{left}{cells}"
        if self._bar is not None or sys.stderr.isatty():
            self._draw(tally, text)
        elif time.monotonic() > self._next_line and tally.runs_done != self._said_runs:
            self._said_runs = tally.runs_done
            self._next_line = time.monotonic() + LINE_SECONDS
            self.say(text)

    def _draw(self, tally: Tally, text: str) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            columns = BarColumn(20), TextColumn("{task.description}", markup=False)
            console = Console(file=sys.stderr)
            bar = Progress(*columns, console=console, transient=True, refresh_per_second=4)
            bar.add_task(text, total=tally.runs)
            self._bar = self._stack.enter_context(bar)
        self._bar.update(self._bar.task_ids[0], completed=tally.runs_done, description=text)


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Keep Prefect's and Dask's logs off the terminal. Prefect's still go to its API."""
    from prefect.logging.configuration import ensure_logging_setup

    ensure_logging_setup()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.name.partition(".")[0] not in ("prefect", "distributed", "tornado", "asyncio")

    handlers = {h for name in NOISY_LOGGERS for h in logging.getLogger(name).handlers}
    consoles = [handler for handler in handlers if isinstance(handler, logging.StreamHandler)]
    for handler in consoles:
        handler.addFilter(from_elsewhere)
    try:
        yield
    finally:
        for handler in consoles:
            handler.removeFilter(from_elsewhere)
