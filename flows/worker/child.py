"""A solver process: reads batches from its input and writes each result to its output."""

import contextlib
import os
import pickle
import sys
import threading
import time
from pathlib import Path

from flows.processes import long_lived_imports
from flows.worker.messages import Signal
from hubtasks.plugins.program_method import kill_with_descendants


def _follow_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(0.5)
    kill_with_descendants(os.getpid())
    os._exit(1)


def _volunteer_for_oom_killer() -> None:
    """When the machine runs out of memory, the run should die rather than the worker."""
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(2, 1)  # solvers print
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # and a plug-in might read
    threading.Thread(target=_follow_parent, daemon=True).start()
    _volunteer_for_oom_killer()
    with long_lived_imports():
        import numba  # noqa: F401

        from flows.worker.solving import load_kernels, report_pauses, solve_each

    turn = threading.Lock()

    def reply(message: object) -> None:
        with turn:
            pickle.dump(message, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()

    report_pauses(reply)
    if sys.argv[1:]:
        load_kernels(*sys.argv[1:])
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            solve_each(pickle.load(requests), reply)
            reply(Signal.DONE)
    os._exit(0)


if __name__ == "__main__":
    main()
