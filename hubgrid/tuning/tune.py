"""The whole of tuning: run the design, choose settings, and confirm them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from flows import Summary, launch
from hubgrid.tuning.design import Design, Factor, Point, runs_from
from hubgrid.tuning.experiment import Experiment
from hubgrid.tuning.findings import comparison, ga_block, points_table, table_text, verdict
from hubgrid.tuning.surface import Surface
from hubgrid.tuning.taguchi import Taguchi
from instances import counted, printable

DESIGNS: dict[str, Callable[[Sequence[Factor]], Design]] = {
    "composite": Surface,
    "taguchi": Taguchi,
}


class RunsFailedError(Exception):
    """Its argument is the study's summary. A design with holes in it is not analysed."""


class Tuning:
    """`options` are those of a study's session: workers, scheduler, retry_failed."""

    def __init__(self, experiment: Experiment, design: str, **options: Any) -> None:
        self.experiment, self.options = experiment, options
        self.design = DESIGNS[design](experiment.factors)

    def dry_run(self) -> str:
        experiment, points = self.experiment, self.design.points
        summary = experiment.session(points, experiment.seeds, **self.options).summary(dry_run=True)
        lines = [
            f"A {self.design.title} of {counted(len(points), 'point')}:",
            *(f"  {f.name}: {', '.join(map(str, f.levels))}" for f in experiment.factors),
            f"{counted(summary.runs, 'run')} to do in {summary.store}, then a confirmation of "
            f"{2 * len(experiment.fresh_seeds)} runs an instance.",
            "This was a dry run: nothing was started or written.",
        ]
        return "\n".join(" ".join(map(printable, line.split(" "))) for line in lines)

    def findings(self, accuracy_weight: float) -> Iterator[str]:
        """Paragraphs, each as soon as it is known."""
        experiment, design = self.experiment, self.design
        summary = self._run(design.points, experiment.seeds)
        cost, seconds, best = experiment.read(design.points, experiment.seeds)
        runs = runs_from(cost, seconds, best)
        tuned, tables, accuracy_met, speed_met = design.recommend(runs, accuracy_weight)
        yield from map(table_text, [points_table(design, runs), *tables])
        if np.ptp(runs.accuracy) == 0:
            yield (
                "Every point was equally accurate, so speed alone decides. "
                "Tune on larger instances before you trust these settings on any."
            )
        else:
            yield f"Goals met, from 0 to 1: accuracy {accuracy_met:.2f}, speed {speed_met:.2f}."

        if tuned == experiment.defaults:
            yield "The experiment chose the defaults, so there is nothing to confirm."
        else:
            rivals = [tuned, experiment.defaults]
            self._run(rivals, experiment.fresh_seeds)
            cost, seconds, fresh_best = experiment.read(rivals, experiment.fresh_seeds)
            confirmed = runs_from(cost, seconds, np.fmin(best, fresh_best))
            yield f"{table_text(comparison(confirmed))}\n{verdict(confirmed)}"
        yield printable(f"The runs are in {summary.store}. To use the tuned settings, paste:")
        yield ga_block(experiment.model.given | tuned)

    def _run(self, points: Sequence[Point], seeds: list[int]) -> Summary:
        summary = launch(self.experiment.session(points, seeds, **self.options))
        if summary.interrupted:
            raise KeyboardInterrupt
        if summary.failed:
            raise RunsFailedError(summary)
        return summary
