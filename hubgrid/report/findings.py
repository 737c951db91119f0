"""What one model's results say, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hubgrid import analysis
from hubgrid.analysis.arrays import relative
from hubgrid.analysis.cells import along_numbers
from hubgrid.analysis.lineup import line_up
from hubgrid.analysis.origin import NETWORK_KEYS
from hubgrid.analysis.references import BEST_FOUND
from hubgrid.analysis.stability import BETWEEN_HUBS
from hubgrid.export.printed import p_value, seconds
from hubgrid.plots.slices import fixed_labels
from hubgrid.report.models import ModelView
from hubgrid.report.overview import MOST_METHODS, answers
from hubgrid.wording import counted, joined, label, percent, symbol

SIGNIFICANT = 0.05
TRACES_READ, DESIGNS_READ = 5_000, 50_000
REGRET_VALUES = 8
MOST_PAIRS = 3

Finding = tuple[str, str]
"""A topic, and what was found."""


def findings(view: ModelView, pairs: pd.DataFrame) -> Iterator[Finding]:
    """`pairs` is the model's tidy table `comparison`."""
    yield "Answers", answers(view.kinds) + _open_gaps(view)
    if not view.has_design:
        return
    if said := " ".join([*_tests(pairs[pairs["quantity"] == "gap"]), *_speed(view)]):
        yield "Methods", said
    if "phi" in view.axes:
        yield "Confidence", " ".join(_confidence(view))
    yield "Hubs", _hubs(view)
    if view.axes and view.axes[0] != "p":
        yield "Stability", " ".join([_ranges(view, view.axes[0]), *_regret(view, view.axes[0])])


def for_regret(view: ModelView, axis: str) -> xr.Dataset:
    """A few values of the axis, since each design is evaluated at each."""
    cells = along_numbers(view.along(axis), axis)
    spread = np.linspace(0, cells.sizes[axis] - 1, REGRET_VALUES).round().astype(int)
    return cells.isel({axis: np.unique(spread)})


def _scope(cells: xr.Dataset) -> str:
    return fixed_labels(cells.drop_attrs(deep=False))


def _open_gaps(view: ModelView) -> str:
    rows = view.table.isel(instance=(view.table["kind"] == BEST_FOUND).values)
    gaps = abs(relative(rows["reference"] - rows["bound"], rows["reference"]))
    bounded = gaps.values[~np.isnan(gaps.values)]
    if not bounded.size:
        return " Without a bound, their gaps are to the best design found." * bool(gaps.size)
    which = "those" if bounded.size == gaps.size else f"{bounded.size:,} of those"
    return f" Bounds put {which} without a proof within {percent(bounded.max())} of optimal."


def _tests(pairs: pd.DataFrame) -> Iterator[str]:
    clear = pairs[pairs["p_holm"] < SIGNIFICANT].sort_values("p_holm", kind="stable")
    for _, pair in clear.head(MOST_PAIRS).iterrows():
        p = p_value(pair["p_holm"])
        sides = [(pair["wins"], pair["method"]), (pair["losses"], pair["other"])]
        (losses, loser), (wins, winner) = sorted(sides)
        p = f"< {p[1:]}" if p.startswith("<") else f"= {p}"
        yield f"{winner} beats {loser} on {wins:,} instances to {losses:,} (p {p})."
    if len(clear) > MOST_PAIRS:
        yield f"The tables show {counted(len(clear) - MOST_PAIRS, 'more significant difference')}."
    if len(pairs) and not len(clear):
        same = (pairs["ties"] == pairs["instances"]).all()
        yield "All find equally good designs." if same else "No gaps differ significantly."


def _speed(view: ModelView) -> Iterator[str]:
    cells = view.at_most(TRACES_READ)
    times = line_up(cells, "time_to_target")
    if not times.attrs["instances"]:
        return
    medians = {name: float(np.median(times.runs_of(i))) for i, name in enumerate(times.methods)}
    parts = [
        f"{name} {seconds(median)} s" if median < np.inf else f"{name} mostly never"
        for name, median in sorted(medians.items(), key=lambda entry: entry[1])
    ]
    where = f" ({_scope(cells)})" if cells["status"].size < view.cells["status"].size else ""
    yield f"Median time to the reference{where}: {', '.join(parts[:MOST_METHODS])}."


def _confidence(view: ModelView) -> Iterator[str]:
    found = analysis.price_of_confidence(view.cells)
    low, high = found["phi"].values[[0, -1]].tolist()
    top = found.isel(phi=-1)
    priced = (top["base"] == low) & np.isfinite(top["price"])
    prices, rise = (
        top["price"].values[priced.values],
        f"Raising Φ from {label(low)} to {label(high)}",
    )
    if prices.size:
        least, most = percent(prices.min()), percent(prices.max())
        cost = least if least == most else f"between {least} and {most}"
        doubt = "" if top["proven"].values[priced.values].all() else ", by the best designs found"
        yield f"{rise} costs {cost if prices.any() else 'nothing'}{doubt}."
    limit = analysis.highest_feasible(view.cells)
    ends = limit["highest"].values[((limit["highest"] < high) & limit["proven"]).values]
    if ends.size:
        at = label(ends.min().item()) + (f" to {label(ends.max().item())}" if np.ptp(ends) else "")
        sweeps = counted(int(limit["highest"].count()), "sweep")
        yield f"In {ends.size:,} of {sweeps} over Φ, the highest feasible value is {at}."
    if not prices.size and not ends.size:
        yield f"No sweep has designs at both Φ = {label(low)} and Φ = {label(high)}."


def _hubs(view: ModelView) -> str:
    cells = view.at_most(DESIGNS_READ, NETWORK_KEYS)
    found = analysis.hub_frequency(cells)
    shares, names = found["frequency"].fillna(0).values, found["name"].values
    order, designs = np.argsort(-shares, kind="stable"), int(found["designs"])
    always = [label(names[node]) for node in order if shares[node] == 1]
    often = [f"{label(names[k])} ({percent(shares[k])})" for k in order if 0 < shares[k] < 1][:3]
    if designs == 1:
        return f"The best design ({_scope(cells)}) has {joined(always)}."
    text = f"Of {designs:,} best designs ({_scope(cells)}), "
    if not always:
        return f"{text}no hub is in all; the most frequent are {joined(often)}."
    return f"{text}all have {joined(always)}" + (f", and some {joined(often)}." if often else ".")


def _ranges(view: ModelView, axis: str) -> str:
    cells = view.along(axis)
    ranges = analysis.stable_ranges(cells, axis)
    where, name = f"At {_scope(cells)},", symbol(axis)
    if not ranges.sizes["range"] or ranges["points"].max() == 1:
        return f"{where} no two neighbouring values of {name} have the same hubs."
    widest = ranges.isel(range=int(ranges["points"].argmax("range")))  # type: ignore[arg-type]
    hubs = joined([label(hub) for hub in widest["hubs"].item().split(BETWEEN_HUBS)])
    span = f"{label(widest['start'].item())} to {label(widest['stop'].item())}"
    return f"{where} the hubs stay {hubs} for {name} from {span}."


def _regret(view: ModelView, axis: str) -> Iterator[str]:
    cells = for_regret(view, axis)
    found = analysis.regret(cells, **{axis: cells[axis].values})
    worst, name = found["regret"].max(axis), symbol(axis)
    if worst.count() < 2:
        return
    if not np.isfinite(worst).any():
        yield f"None of the best designs is feasible at every {name} that has one."
        return
    kept = label(cells[axis].values[np.nanargmin(worst.values)].item())
    loss = f"at most {percent(float(worst.min()))}" if worst.min() > 0 else "nothing"
    tried = " tried" * (cells.sizes[axis] < view.cells.sizes[axis])
    yield f"The design for {name} = {kept} is safest to keep: it loses {loss} at any {name}{tried}."
