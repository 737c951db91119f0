"""Tuning by response surfaces, after Shavandi and Mardaneh Khameneh."""

from collections.abc import Sequence

import numpy as np
from pyDOE3 import ccdesign

from hubgrid.tuning.design import Recommendation, points_at
from hubgrid.tuning.factors import Factor
from hubgrid.tuning.goals import compromise
from hubgrid.tuning.quadratic import Quadratic
from hubgrid.tuning.responses import Runs
from instances.errors import InputError

CANDIDATES = 200_000
"""About how many settings the fits are searched at. A quadratic fit need not be concave."""


class Surface:
    title = "face-centred central composite design"

    def __init__(self, factors: Sequence[Factor]) -> None:
        for factor in factors:
            if not factor.numeric:
                raise InputError(f"grid.{factor.name} is not a number: use --design taguchi.")
        if len(factors) < 2:
            raise InputError("A composite design needs two settings or more: use --design taguchi.")
        self.factors = factors
        # One centre point: the seeds are the replicates, and a second centre would repeat them.
        self.points = points_at(factors, ccdesign(len(factors), (0, 1), face="ccf") + 1)

    def recommend(self, runs: Runs, accuracy_weight: float) -> Recommendation:
        factors = self.factors
        names = [factor.name.removeprefix("ga.") for factor in factors]
        coded = np.column_stack([f.coded([at[f.name] for at in self.points]) for f in factors])
        fits = {
            "accuracy": Quadratic(names, coded, runs.accuracy),
            "speed": Quadratic(names, coded, runs.speed),
        }
        values = [f.spread(min(101, int(CANDIDATES ** (1 / len(factors))))) for f in factors]
        grid = np.meshgrid(*map(Factor.coded, factors, values), indexing="ij")
        candidates = np.column_stack([axis.ravel() for axis in grid])
        # No run beats the best known design, so a fit's overshoot is not worth any speed.
        accuracy = np.minimum(fits["accuracy"].predict(candidates), 1.0)
        choice, *met = compromise(accuracy, fits["speed"].predict(candidates), accuracy_weight)
        place = np.unravel_index(choice, grid[0].shape)
        point = {f.name: own[at] for f, own, at in zip(factors, values, place, strict=True)}
        tables = [
            table
            for name, fit in fits.items()
            if not fit.flat
            for table in (fit.coefficients(name), fit.anova(name))
        ]
        return Recommendation(point, tables, *met)
