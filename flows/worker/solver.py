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
from flows.worker.messages import Batch, Message, Signal
from hubtasks.plugins.program_method import descendants, kill_with_descendants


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
        self._runs_plugins = False
        self._replies: queue.SimpleQueue[Message] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(self._process.stdout))
        self._replies.put(Signal.DIED)

    def send(self, batch: Batch) -> None:
        assert self._process.stdin
        self._runs_plugins = bool(batch.plugins)
        with contextlib.suppress(OSError):  # a dead process says so through `receive`
            pickle.dump(batch, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()

    def receive(self, timeout: float) -> Message | None:
        try:
            return self._replies.get(timeout=timeout)
        except queue.Empty:
            return None

    def memory(self) -> int:
        """Resident bytes, with those of the programs that a plug-in has started."""
        pid, used = self._process.pid, 0
        with contextlib.suppress(psutil.Error):
            for process in [psutil.Process(pid), *(descendants(pid) if self._runs_plugins else ())]:
                used += process.memory_info().rss
        return used

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        assert self._process.stdin
        if self.alive:
            kill_with_descendants(self._process.pid)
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


Purpose = tuple[int, tuple[bytes, ...]]
"""The `threads` and the plug-ins of the runs that may share a process. HiGHS takes only one thread
count in a process, and what a plug-in does to its process must not reach another method."""
IDLE_WITH_PLUGINS = 4

_idle: defaultdict[Purpose, list[SolverProcess]] = defaultdict(list)
_idle_lock = threading.Lock()


def start_ahead(model: str, method: str) -> None:
    """Let a solver process load its kernels while the rest of the study is starting."""
    if not _idle[1, ()]:
        _idle[1, ()].append(SolverProcess(model, method))


def _take_idle(purpose: Purpose) -> SolverProcess | None:
    with _idle_lock, contextlib.suppress(IndexError):
        while not (solver := _idle[purpose].pop()).alive:
            solver.kill()
        return solver
    return None


@contextlib.contextmanager
def borrowed_solver(purpose: Purpose, fresh: bool) -> Iterator[SolverProcess]:
    solver = (None if fresh else _take_idle(purpose)) or SolverProcess()
    try:
        yield solver
    except BaseException:
        solver.kill()
        raise
    if solver.alive:
        _keep_idle(purpose, solver)


def _keep_idle(purpose: Purpose, solver: SolverProcess) -> None:
    """A worker may serve many plug-ins in its life, so it keeps processes for the latest only."""
    with _idle_lock:
        _idle[purpose] = [*_idle.pop(purpose, []), solver]
        for oldest in [each for each in _idle if each[1]][:-IDLE_WITH_PLUGINS]:
            for process in _idle.pop(oldest):
                process.kill()
