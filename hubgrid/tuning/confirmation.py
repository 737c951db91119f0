"""The tuned settings against the defaults, on seeds that played no part in choosing them."""

import numpy as np
from scipy.stats import wilcoxon

from hubgrid.tuning.design import Table
from hubgrid.tuning.responses import Runs

SIGNIFICANCE = 0.05


def comparison(runs: Runs) -> Table:
    """The first point is the tuned one, and the second the defaults."""
    rows = [
        [name, f"{gap.mean():.4%}", f"{(gap == 0).mean():.0%}", seconds.mean()]
        for name, gap, seconds in zip(("tuned", "defaults"), *runs, strict=True)
    ]
    title = f"Confirmation on fresh seeds, {runs.gap[0].size} runs each"
    return Table(title, ("settings", "mean gap", "at the best known", "mean seconds"), rows)


def verdict(runs: Runs) -> str:
    accuracy = _finding(runs.gap, "more accurate", "less accurate", "accuracy")
    speed = _finding(runs.slowness, "faster", "slower", "speed")
    return f"Against the defaults, the tuned settings are {accuracy}, and {speed}."


def _finding(losses: np.ndarray, better: str, worse: str, quality: str) -> str:
    difference = (losses[0] - losses[1]).ravel()
    if not difference.any():
        return f"the same in {quality}"
    lower, higher = (wilcoxon(difference, alternative=side).pvalue for side in ("less", "greater"))
    chance = min(1.0, 2 * min(lower, higher))
    if chance >= SIGNIFICANCE:
        return f"not shown to differ in {quality} (Wilcoxon p = {chance:.2g})"
    return f"{better if lower < higher else worse} (Wilcoxon p = {chance:.2g})"
