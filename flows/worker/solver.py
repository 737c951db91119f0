"""The solver processes of a worker.

Compiled code cannot be interrupted and can take its process down. So a worker solves in child
processes, which it can watch and kill, and whose death costs it nothing.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import threading
from collections import defaultdict
from collections.abc import Iterator

import psutil

from flows.processes import ONE_THREAD, module_command
from flows.worker.messages import Batch, RunRecord, Signal


def _environment() -> dict[str, str]:
    environment = {**os.environ, **ONE_THREAD}
    # Dask sets this for its workers. It makes glibc map and unmap every large temporary array.
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)
    return environment


class SolverProcess:
    def __init__(self, *first_model_and_method: str) -> None:
        self._process = subprocess.Popen(
            module_command("flows.worker.child", *first_model_and_method),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(),
        )
        self._replies: queue.SimpleQueue[RunRecord | Signal] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(self._process.stdout))
        self._replies.put(Signal.DIED)

    def send(self, batch: Batch) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):  # a dead process says so through `receive`
            pickle.dump(batch, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()

    def receive(self, timeout: float) -> RunRecord | Signal | None:
        try:
            return self._replies.get(timeout=timeout)
        except queue.Empty:
            return None

    def memory(self) -> int:
        try:
            return psutil.Process(self._process.pid).memory_info().rss
        except psutil.Error:
            return 0

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        assert self._process.stdin
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def cause_of_death(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        code = self._process.returncode
        if code is None or -code not in set(signal.Signals):
            return f"exit code {code}"
        name = signal.Signals(-code).name
        return f"{name}, perhaps for lack of memory" if name == "SIGKILL" else name


# By their `threads` setting, since HiGHS takes only one value of it in a process.
_idle: defaultdict[int, list[SolverProcess]] = defaultdict(list)


def start_ahead(model: str, method: str) -> None:
    """Let a solver process load its kernels while the rest of the study is starting."""
    if not _idle[1]:
        _idle[1].append(SolverProcess(model, method))


def _take_idle(threads: int) -> SolverProcess | None:
    with contextlib.suppress(IndexError):
        while not (solver := _idle[threads].pop()).alive:
            solver.kill()
        return solver
    return None


@contextlib.contextmanager
def borrowed_solver(threads: int, fresh: bool) -> Iterator[SolverProcess]:
    solver = (None if fresh else _take_idle(threads)) or SolverProcess()
    try:
        yield solver
    except BaseException:
        solver.kill()
        raise
    if solver.alive:
        _idle[threads].append(solver)
