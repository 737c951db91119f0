"""Helper processes that never outlive the process that started them.

A helper is a fresh interpreter, so it does not import the user's script again, and it leads its
own process group, so Ctrl-C reaches the flow alone and the flow decides the order of stopping.
"""

import contextlib
import gc
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import psutil

from flows.clusters.endpoint import ClusterError

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def module_command(module: str, *arguments: object) -> list[str]:
    # -P: a folder named `store` or `flows` beside the user's study must not shadow ours.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


class Helper:
    """The starting side. The helper calls `announce` once and `when_orphaned` at its start."""

    def __init__(self, what: str, command: list[str], environment: Mapping[str, str]) -> None:
        self._what = what
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed by stop)
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, **environment},
            start_new_session=True,
        )

    def announcement(self) -> dict[str, Any]:
        assert self._process.stdout
        line = self._process.stdout.readline()
        if not line:
            self._process.wait()
            self.require_alive()
        return json.loads(line)

    def require_alive(self) -> None:
        if self._process.poll() is None:
            return
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        cause = lines[-1] if lines else f"exit code {self._process.returncode}"
        raise ClusterError(f"{self._what} stopped: {cause}")

    def stop(self, grace: float = 10) -> None:
        assert self._process.stdin
        assert self._process.stdout
        family = _descendants(self._process.pid)
        try:
            self._process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(grace)
        finally:
            kill_group(self._process.pid)
            self._process.wait()
            self._process.stdout.close()
            self._log.close()
        _wait_for_end(family)


def _descendants(pid: int) -> list[psutil.Process]:
    try:
        return list(psutil.Process(pid).children(recursive=True))
    except psutil.Error:
        return []


def _wait_for_end(processes: list[psutil.Process]) -> None:
    deadline = time.monotonic() + 2
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()  # where there are no process groups
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)


def kill_group(leader: int) -> None:
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


@contextlib.contextmanager
def long_lived_imports() -> Iterator[None]:
    """Large imports make millions of objects and no garbage: spare them the collector."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def announce(**facts: object) -> None:
    """Tell the starting process where to find this one; later output goes to the log."""
    print(json.dumps(facts), flush=True)
    os.dup2(2, 1)


def end_own_group() -> NoReturn:
    kill_group(os.getpid())
    os._exit(1)


def when_orphaned(action: Callable[[], object]) -> None:
    """Call `action` once the starting process closes our input, which even SIGKILL does."""

    def watch() -> None:
        while os.read(0, 1024):
            pass
        action()

    threading.Thread(target=watch, daemon=True).start()
