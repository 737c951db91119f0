"""A full quadratic fit of one response in coded units, with its analysis of variance."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from statsmodels.regression.linear_model import OLS

from hubgrid.tuning.design import Table


class Quadratic:
    def __init__(self, names: Sequence[str], coded: np.ndarray, response: np.ndarray) -> None:
        pairs = [f"{one} × {other}" for one, other in combinations(names, 2)]
        self.terms = ["constant", *names, *(f"{name}²" for name in names), *pairs]
        counts = {"constant": 1, "linear": len(names), "square": len(names), "pairs": len(pairs)}
        self._kinds = np.repeat(list(counts), list(counts.values()))
        self._columns, self._response = _columns(coded), response
        self.flat = bool(np.ptp(response) == 0)
        self.fit = OLS(response, self._columns).fit()

    def predict(self, coded: np.ndarray) -> np.ndarray:
        return np.asarray(_columns(coded) @ self.fit.params)

    def coefficients(self, name: str) -> Table:
        fit = self.fit
        title = f"Fit of {name}: R² {fit.rsquared:.4f}, adjusted {fit.rsquared_adj:.4f}"
        rows = list(zip(self.terms, fit.params, fit.bse, fit.pvalues, strict=True))
        return Table(title, ("term", "coefficient", "standard error", "p"), rows)

    def anova(self, name: str) -> Table:
        """A group's sum of squares is what the fit loses without it."""
        fit = self.fit
        rows = [["model", int(fit.df_model), fit.ess, fit.fvalue, fit.f_pvalue]]
        for kind in ("linear", "square", "pairs"):
            without = OLS(self._response, self._columns[:, self._kinds != kind]).fit()
            ratio, chance, freedom = fit.compare_f_test(without)
            rows.append([f"  {kind}", int(freedom), without.ssr - fit.ssr, ratio, chance])
        rows.append(["residual", int(fit.df_resid), fit.ssr, "", ""])
        return Table(f"ANOVA of {name}", ("source", "df", "sum of squares", "F", "p"), rows)


def _columns(coded: np.ndarray) -> np.ndarray:
    products = (one * other for one, other in combinations(coded.T, 2))
    return np.column_stack([np.ones(len(coded)), coded, coded**2, *products])
