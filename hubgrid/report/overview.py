"""The findings that span all models."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from hubgrid.analysis.arrays import within
from hubgrid.analysis.lineup import side_by_side
from hubgrid.analysis.references import BEST_FOUND, DISPUTED, INFEASIBLE, NONE, OPTIMUM
from hubgrid.export.printed import Column, Printed, seconds
from hubgrid.report.models import ModelView
from hubgrid.wording import NOTHING, counted, joined, percent
from hubtasks.registry import HEURISTICS
from hubtasks.result import Status

MOST_METHODS = 6
KIND_WORDS = {
    OPTIMUM: "solved to proven optimality",
    INFEASIBLE: "proven infeasible",
    BEST_FOUND: "with a design but no proof",
    DISPUTED: "disputed",
    NONE: "without an answer",
}


def is_heuristic(method: str) -> bool:
    return method.partition(" ")[0] in HEURISTICS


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
    pooled: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for view in views:
        for index, method in enumerate(view.lineup.methods):
            if is_heuristic(method) and view.lineup.attrs["instances"]:
                pooled[method][view.name] = view.lineup.runs_of(index)
    ranked = sorted(pooled.items(), key=lambda entry: -_hit_rate(np.hstack([*entry[1].values()])))
    for method, by_model in ranked[:MOST_METHODS]:
        yield _heuristic(method, by_model, [view for view in views if view.name in by_model])
    if failed := statuses[Status.FAILED]:
        yield f"{counted(failed, 'cell')} failed: `hubgrid run --retry-failed` runs them again."


def _hit_rate(gaps: np.ndarray) -> float:
    return float(within(gaps, 0).mean())


def _heuristic(method: str, by_model: dict[str, np.ndarray], views: list[ModelView]) -> str:
    gaps = np.hstack([*by_model.values()])
    hits, found = int(within(gaps, 0).sum()), gaps[np.isfinite(gaps)]
    unproven = any(view.kinds[BEST_FOUND] or view.kinds[DISPUTED] for view in views)
    target = "the optimum, or else the best design known," if unproven else "the proven optimum"
    text = f"{method} reached {target} in {hits:,} of {counted(len(gaps), 'run')}"
    if hits < len(found):
        text += f" (mean gap {percent(found.mean())}, worst {percent(found.max())})"
    if len(found) < len(gaps):
        text += f"; {len(gaps) - len(found):,} ended without a design"
        text += " or missed a zero" * any((view.known["reference"] == 0).any() for view in views)
    if len(by_model) > 1 and hits < len(gaps):
        weakest = min(by_model, key=lambda model: _hit_rate(by_model[model]))
        text += f". It missed most often on {weakest}"
    return text + "."


def overview_table(views: Sequence[ModelView]) -> Printed:
    proofs = [view.kinds[OPTIMUM] + view.kinds[INFEASIBLE] for view in views]
    columns = [
        Column("model", [view.name for view in views], is_text=True),
        Column("instances", [f"{view.kinds.total():,}" for view in views]),
        Column("proven", [f"{count:,}" for count in proofs]),
        Column("compared", [f"{view.lineup.attrs['instances']:,}" for view in views]),
    ]
    scores = [_scores(view) for view in views]
    methods = list(dict.fromkeys(method for own in scores for method in own))
    for method in methods[:MOST_METHODS]:
        for title in ("hits", "mean gap", "time") if is_heuristic(method) else ("hits", "time"):
            cells = [own.get(method, {}).get(title, NOTHING) for own in scores]
            columns.append(Column(title, cells, method))
    note = (
        "The reference is an instance's proven optimum, or else the best design of any run. "
        "Methods are compared on the instances that have a design and that all of them finished. "
        "Hits are runs that reach the reference; time is the median, in seconds a run."
    )
    if len(methods) > MOST_METHODS:
        note += f" Of {len(methods)} methods and settings, the first {MOST_METHODS} are shown."
    return Printed("The models at a glance", columns, note)


def _scores(view: ModelView) -> dict[str, dict[str, str]]:
    if not view.lineup.attrs["instances"]:
        return {}
    scores, times = {}, side_by_side(view.cells, view.cells["seconds"], view.known)
    for index, method in enumerate(view.lineup.methods):
        gaps = view.lineup.runs_of(index)
        found = gaps[np.isfinite(gaps)]
        scores[method] = {
            "hits": percent(_hit_rate(gaps)),
            "mean gap": percent(found.mean()) if len(found) else NOTHING,
            "time": seconds(float(np.median(times.runs_of(index)))),
        }
    return scores
