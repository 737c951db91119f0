"""Seeing a batch through its solver process, so that a bad run fails alone."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from flows.worker.messages import Batch, RunRecord, Signal
from flows.worker.solver import SolverProcess, borrowed_solver

WATCH_SECONDS = 0.05
GRACE_SECONDS = 10.0
GRACE_SHARE = 0.5


@dataclass(frozen=True)
class RunFailure:
    message: str
    certainly_the_run: bool = False
    """A crash may come from outside, and memory from earlier runs: those get a second try."""


def allowance(time_limit: float) -> float:
    """How long a run may take before it is killed. Solvers stop themselves at the limit."""
    return time_limit + max(GRACE_SECONDS, GRACE_SHARE * time_limit)


class Supervisor:
    def __init__(
        self,
        batch: Batch,
        memory_limit: int | None,
        cancelled: Callable[[], bool],
        on_signal: Callable[[Signal], None],
    ) -> None:
        self._batch = batch
        self._memory_limit = memory_limit
        self._cancelled = cancelled
        self._on_signal = on_signal
        self._threads = batch.setting(batch.runs[0], "threads", 1)
        self._outcomes: list[RunRecord] = []

    def outcomes(self) -> list[RunRecord]:
        """Of the batch's first runs: all, unless it is cancelled or its time is used up."""
        suspect = None
        while not self._complete() and not self._cancelled():
            with borrowed_solver(self._threads, fresh=suspect == len(self._outcomes)) as solver:
                solver.send(self._batch.without_first(len(self._outcomes)))
                started = time.monotonic()
                mishap = self._watch(solver)
                if mishap is None:
                    break
                solver.kill()
            if self._complete():
                break
            if mishap.certainly_the_run or suspect == len(self._outcomes):
                self._outcomes.append(RunRecord.failure(mishap.message, time.monotonic() - started))
                break  # the batch-mates go back, so that what is finished need not wait for them
            suspect = len(self._outcomes)
        return self._outcomes

    def _watch(self, solver: SolverProcess) -> RunFailure | None:
        deadline = math.inf  # until the process has warmed up
        next_look = 0.0
        while (reply := solver.receive(WATCH_SECONDS)) is not Signal.DONE:
            now = time.monotonic()
            if reply is Signal.DIED:
                return RunFailure(f"The run crashed its process twice ({solver.cause_of_death()}).")
            if reply is Signal.SPREADING or reply is Signal.COMPILING:
                self._on_signal(reply)
            elif reply is not None:
                if isinstance(reply, RunRecord):
                    self._outcomes.append(reply)
                deadline = now + allowance(self._time_limit())
            elif now > deadline:
                return self._overrun()
            if now > next_look and not self._complete():
                next_look = now + WATCH_SECONDS
                if mishap := self._memory_mishap(solver):
                    return mishap
                if self._cancelled():
                    solver.kill()
                    return None
        return None

    def _complete(self) -> bool:
        return len(self._outcomes) == len(self._batch.runs)

    def _time_limit(self) -> float:
        if self._complete() or self._batch.method is None:
            return math.inf
        run = self._batch.runs[len(self._outcomes)]
        return float(self._batch.setting(run, "time_limit", math.inf))

    def _overrun(self) -> RunFailure:
        limit = self._time_limit()
        message = f"The run overran its time_limit of {limit:g} s and was stopped"
        return RunFailure(f"{message} after {allowance(limit):g} s.", certainly_the_run=True)

    def _memory_mishap(self, solver: SolverProcess) -> RunFailure | None:
        limit = self._memory_limit
        if not limit or (used := solver.memory()) <= limit:
            return None
        return RunFailure(
            f"The run passed its memory_limit of {limit / 1e6:,.0f} MB "
            f"and was stopped at {used / 1e6:,.0f} MB."
        )
