"""The findings that span all models: the headlines, and the methods' scores."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from hubgrid import analysis
from hubgrid.analysis.arrays import within
from hubgrid.analysis.paired_runs import side_by_side
from hubgrid.analysis.references import BEST_FOUND, BEST_KNOWN, DISPUTED, INFEASIBLE, NONE, OPTIMUM
from hubgrid.export.printed import PARTIAL, Column, Printed, known_findings, partial_mean, seconds
from hubgrid.report import effects
from hubgrid.report.models import ModelView
from hubgrid.wording import joined, percent
from hubtasks import Status
from instances import counted

MOST_METHODS = 6
METHODS_LISTED = 12
TITLES = ("model", "method", "proofs", "certified gap", "hits", "mean gap", "time")
KIND_WORDS = {
    OPTIMUM: "solved to proven optimality",
    INFEASIBLE: "proven infeasible",
    BEST_FOUND: "with a design but no proof",
    BEST_KNOWN: "short of a known value",
    DISPUTED: "disputed",
    NONE: "without an answer",
}


def answers(kinds: Counter[str]) -> str:
    parts = [f"{kinds[kind]:,} {words}" for kind, words in KIND_WORDS.items() if kinds[kind]]
    instances = counted(kinds.total(), "instance")
    if len(parts) == 1 and kinds.total() > 1:
        return f"{instances}, all {parts[0].partition(' ')[2]}."
    return f"{instances}: {joined(parts)}." if parts else "No instance: every cell was skipped."


def headlines(views: Sequence[ModelView]) -> Iterator[str]:
    statuses: Counter[Status] = sum((view.statuses for view in views), Counter())
    if pending := statuses[Status.PENDING]:
        yield (
            f"The study is not finished: {pending:,} of {statuses.total():,} cells are pending, "
            "so what follows may change."
        )
    yield answers(sum((view.kinds for view in views), Counter()))
    yield from effects.headlines(views)
    for view in views:
        yield from known_findings(view.cells)
    pooled: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for view in views:
        for index, method in enumerate(view.paired.methods):
            if not view.proves(method) and view.paired.attrs["instances"]:
                pooled[method][view.name] = view.paired.runs_of(index)
    ranked = sorted(pooled.items(), key=lambda entry: -_hit_rate(np.hstack([*entry[1].values()])))
    for method, by_model in ranked[:MOST_METHODS]:
        yield _heuristic(method, by_model, [view for view in views if view.name in by_model])
    if failed := sum(view.runs[Status.FAILED] for view in views):
        yield f"{counted(failed, 'run')} failed: `hubgrid run --retry-failed` runs them again."


def _hit_rate(gaps: np.ndarray) -> float:
    return float(within(gaps, 0).mean())


def _heuristic(method: str, by_model: dict[str, np.ndarray], views: list[ModelView]) -> str:
    gaps = np.hstack([*by_model.values()])
    hits, found = int(within(gaps, 0).sum()), gaps[np.isfinite(gaps)]
    unproven = any(
        view.kinds[kind] for view in views for kind in (BEST_FOUND, BEST_KNOWN, DISPUTED)
    )
    target = "the optimum, or else the best design known," if unproven else "the proven optimum"
    text = f"{method} reached {target} in {hits:,} of {counted(len(gaps), 'run')}"
    if hits < len(found):
        some = f"over the {len(found):,} with a design, " * (len(found) < len(gaps))
        text += f" ({some}mean gap {percent(found.mean())}, worst {percent(found.max())})"
    if len(found) < len(gaps):
        text += f"; {len(gaps) - len(found):,} ended without a design"
        text += " or missed a zero" * any((view.best["reference"] == 0).any() for view in views)
    rates = sorted((_hit_rate(own), model) for model, own in by_model.items())
    if len(rates) > 1 and rates[0][0] < rates[1][0]:
        text += f". It missed most often on {rates[0][1]}"
    return text + "."


def overview_table(views: Sequence[ModelView]) -> Printed:
    """A row for each model and method."""
    scores = [(view.name, list(_scores(view).items())) for view in views]
    rows = [
        {"model": model, "method": method, **own}
        for model, methods in scores
        for method, own in methods[:METHODS_LISTED]
    ]
    columns = [
        Column(title, [row.get(title, "") for row in rows], is_text=title in TITLES[:2])
        for title in TITLES
        if any(title in row for row in rows)
    ]
    notes = [
        "The reference is an instance's proven optimum, or else the best design known. "
        "Heuristics are compared on the instances that have a design and that all methods "
        "finished. Hits are runs that reach the reference; time is the median of whole runs, in "
        "seconds."
    ]
    if any("certified gap" in row for row in rows):
        notes.append("The certified gap is the largest that an unfinished proof left.")
    if any(" of " in row.get("mean gap", "") for row in rows):
        notes.append(PARTIAL)
    if any(len(methods) > METHODS_LISTED for _, methods in scores):
        notes.append(f"The first {METHODS_LISTED} methods and settings of a model are shown.")
    return Printed("The methods at a glance", columns, " ".join(notes))


def _scores(view: ModelView) -> dict[str, dict[str, str]]:
    """For each method that proves, its proofs; for each other, its hits and gaps."""
    scores = {}
    for method, own in proof_runs(view):
        scores[method] = {
            "proofs": f"{int(own['proofs'].sum()):,}/{int(own['runs'].sum()):,}",
            "time": seconds(float(own["seconds"].median())),
        }
        if (gaps := open_gaps(own)).size:
            scores[method]["certified gap"] = (
                "none" if np.isnan(gaps).any() else percent(gaps.max())
            )
    if not view.paired.attrs["instances"]:
        return scores
    times = side_by_side(view.cells, view.cells["seconds"], analysis.reference(view.cells))
    for index, method in enumerate(view.paired.methods):
        if not view.proves(method):
            gaps = view.paired.runs_of(index)
            found = gaps[np.isfinite(gaps)]
            mean = found.mean() if len(found) else np.nan
            scores[method] = {
                "hits": f"{within(gaps, 0).sum():,}/{len(gaps):,}",
                "mean gap": partial_mean(mean, len(found), len(gaps)),
                "time": seconds(float(np.median(times.runs_of(index)))),
            }
    return scores


def proof_runs(view: ModelView) -> Iterator[tuple[str, xr.Dataset]]:
    """Each method that proves, with its rows of the model's table."""
    for method in view.table["method"].values.tolist():
        own = view.table.sel({"method": method})
        if view.proves(method) and own["runs"].any():
            yield method, own.isel(instance=own["runs"].values > 0)


def open_gaps(own: xr.Dataset) -> np.ndarray:
    """A method's certified gaps where it has no proof. NaN where it lacks a design or a bound."""
    return np.asarray(own["certified_gap"].values[own["proofs"].values == 0])
