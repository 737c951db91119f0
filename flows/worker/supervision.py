"""Seeing a batch through its solver process, so that a bad run fails alone."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from flows.worker.messages import Batch, BestSoFar, RunRecord, Signal
from flows.worker.solver import SolverProcess, borrowed_solver

WATCH_SECONDS = 0.05
GRACE_SECONDS = 10.0
GRACE_SHARE = 0.5


@dataclass(frozen=True)
class RunFailure:
    """Why a solver process was killed, or died."""

    message: str
    overran: bool = False
    """A crash may come from outside, and memory from earlier runs: those get a second try."""


def allowance(time_limit: float) -> float:
    """How long a run may take before it is killed. Solvers stop themselves at the limit."""
    return time_limit + max(GRACE_SECONDS, GRACE_SHARE * time_limit)


class Supervisor:
    """Holds a batch's runs to their limits of time and memory."""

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
        self._purpose = (batch.setting(batch.runs[0], "threads", 1), batch.plugins)
        self._best_so_far: BestSoFar | None = None
        self._outcomes: list[RunRecord] = []

    def outcomes(self) -> list[RunRecord]:
        """Of the batch's first runs: all, unless it is cancelled or its time is used up."""
        suspect = None
        while not self._complete() and not self._cancelled():
            with borrowed_solver(self._purpose, fresh=suspect == len(self._outcomes)) as solver:
                solver.send(self._batch.without_first(len(self._outcomes)))
                started = time.monotonic()
                failure = self._watch(solver)
                if failure is None:
                    break
                solver.kill()
            if self._complete():
                break
            if failure.overran or suspect == len(self._outcomes):
                self._outcomes.append(self._record_of(failure, time.monotonic() - started))
                break  # the batch-mates go back, so that what is finished need not wait for them
            suspect = len(self._outcomes)
        return self._outcomes

    def _record_of(self, failure: RunFailure, wall: float) -> RunRecord:
        if not (failure.overran and self._best_so_far):
            return RunRecord.failure(failure.message, wall)
        cell, limit = self._best_so_far.cell, self._time_limit()
        message = (
            f"{failure.message} The best design that it had reported counts. {cell['message']}"
        )
        return RunRecord(cell | {"message": message.strip(), "seconds": allowance(limit)}, wall)

    def _watch(self, solver: SolverProcess) -> RunFailure | None:
        deadline = math.inf  # until the process has warmed up
        next_look = 0.0
        while (reply := solver.receive(WATCH_SECONDS)) is not Signal.DONE:
            now = time.monotonic()
            if reply is Signal.DIED:
                return RunFailure(f"The run crashed its process twice ({solver.cause_of_death()}).")
            if reply is Signal.SPREADING or reply is Signal.COMPILING:
                self._on_signal(reply)
            elif isinstance(reply, BestSoFar):
                self._best_so_far = reply
            elif reply is not None:
                if isinstance(reply, RunRecord):
                    self._outcomes.append(reply)
                    self._best_so_far = None
                deadline = now + allowance(self._time_limit())
            if now > deadline:
                return self._overrun()
            if now > next_look and not self._complete():
                next_look = now + WATCH_SECONDS
                if failure := self._memory_failure(solver):
                    return failure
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
        return RunFailure(f"{message} after {allowance(limit):g} s.", overran=True)

    def _memory_failure(self, solver: SolverProcess) -> RunFailure | None:
        limit = self._memory_limit
        if not limit or (used := solver.memory()) <= limit:
            return None
        return RunFailure(
            f"The run passed its memory_limit of {limit / 1e6:,.0f} MB "
            f"and was stopped at {used / 1e6:,.0f} MB."
        )
