"""What a call of a study did or would do, and what to do next."""

import shlex
from dataclasses import dataclass, field

from flows.tally import listed
from instances.wording import counted, printable

FAILURES_SHOWN = 3


@dataclass(frozen=True, repr=False)
class Summary:
    """What a call of `hubgrid.run` did, or would do. It prints as a report.

    Attributes:
        name: the study's name.
        store: the store's path or URL.
        cells: how many cells the study asks for.
        counts: those cells by status; statuses that no cell has are left out.
        runs: the runs done by this call; in a dry run, the runs that it would do at most.
        seconds: how long the call took.
        dry_run: whether nothing was started or written.
        interrupted: whether it was stopped before its last run.
        details: notes, such as that a plug-in's source has changed; and a dry run's plan.
        failures: the cell and the cause, for the first runs that failed in this call.
    """

    name: str
    store: str
    cells: int
    counts: dict[str, int]
    runs: int
    seconds: float
    dry_run: bool = False
    interrupted: bool = False
    details: list[str] = field(default_factory=list)
    failures: list[tuple[str, str]] = field(default_factory=list)

    @property
    def failed(self) -> int:
        """How many of the study's cells have failed, in this call or an earlier one."""
        return self.counts.get("failed", 0)

    def __repr__(self) -> str:
        lines = [f"{self.name}: {self._headline()}", *self.details]
        lines.append(f"{counted(self.cells, 'cell')} in {self.store}: {listed(self.counts)}.")
        lines += [f"  {cell} failed: {cause}" for cell, cause in self.failures[:FAILURES_SHOWN]]
        if not self.dry_run:
            lines += self._advice()
        # Word by word, since names come from users' files and the spaces align the lines.
        return "\n".join(" ".join(map(printable, line.split(" "))) for line in lines)

    def _headline(self) -> str:
        runs = counted(self.runs, "run")
        if self.dry_run:
            return f"{runs} to do. This was a dry run: nothing was started or written."
        if self.interrupted:
            return f"stopped after {runs}, which are stored."
        return f"{runs} in {duration(self.seconds)}." if self.runs else "nothing to solve."

    def _advice(self) -> list[str]:
        store = shlex.quote(self.store)
        lines = ["Run the study again to go on from here."] if self.interrupted else []
        if self.failed:
            lines.append("To try the failed cells again, add --retry-failed.")
        steps = {
            f"hubgrid report {store}": "tables and plots, as one page",
            f"hubgrid status {store}": "the counts by model",
            "hubgrid ui": "past runs in Prefect",
        }
        width = max(map(len, steps))
        return [*lines, "Next:", *(f"  {step:{width}}  # {why}" for step, why in steps.items())]


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
