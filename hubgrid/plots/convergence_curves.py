"""How the heuristics' best designs improved with time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from hubgrid.analysis.arrays import labelled, spread_over
from hubgrid.analysis.cells import Results, as_cells
from hubgrid.analysis.lineup import runs_by_variant
from hubgrid.analysis.references import reference
from hubgrid.analysis.target import trace_gaps
from hubgrid.plots.slices import fixed_labels
from hubgrid.plots.style import axes, dress, entitle, legend, method_pen, nothing, pen
from hubgrid.wording import compact, counted, number, percent
from hubtasks.result import Result

RUNS_DRAWN = 40
TIME_POINTS = 120
EARLIEST = 1e-5
LINEAR_GAPS = 1e-3
NO_TRACE = "No run has a trace: only ga and paper leave one."


def convergence(data: Results | Result, ax: Axes | None = None) -> Axes:
    """The gap of each run's best design over time, and each method's median run in bold.

    Of a single result, its objective over time.
    """
    ax = axes(ax)
    if isinstance(data, Result):
        return _of_one_run(ax, data)
    cells = as_cells(data)
    known = reference(cells).variables["reference"]
    facts = {
        "gap": trace_gaps(cells, known).clip(min=0),
        "at": cells["trace_seconds"].clip(min=EARLIEST),
        "seconds": cells["seconds"].where(known.notnull()),
    }
    by_method = {v.name: _traced(own) for v, own in runs_by_variant(cells, labelled(facts, cells))}
    entries = [
        (_draw_runs(ax, runs, method_pen(name, list(by_method))), name, len(runs[0]))
        for name, runs in by_method.items()
        if np.isfinite(runs[0]).any()
    ]
    if not entries:
        return nothing(ax, NO_TRACE)
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=LINEAR_GAPS, linscale=0.6)
    ax.autoscale_view()
    ax.set_ylim(-0.15 * LINEAR_GAPS, max(1.5 * ax.dataLim.y1, 12 * LINEAR_GAPS))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: number(seconds)))
    if ax.dataLim.x1 > 20 * ax.dataLim.x0:
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_minor_formatter(FuncFormatter(_minor_seconds))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: percent(gap)))
    named = [(line, f"{name}: median of {counted(runs, 'run')}") for line, name, runs in entries]
    legend(ax, named)
    entitle(ax, "Convergence", fixed_labels(cells))
    return dress(ax, "seconds", "gap to the reference")


def _minor_seconds(seconds: float, _: int) -> str:
    return number(seconds) if f"{seconds:e}"[0] in "25" else ""


def _traced(runs: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(times, gaps, end) of the finished runs. One that found no design has a trace of NaN."""
    at, gap = (runs[name].values.reshape(-1, runs.sizes["trace"]) for name in ("at", "gap"))
    end = np.fmax(runs["seconds"].values.ravel(), np.fmax.reduce(at, axis=1))
    ran = ~np.isnan(end)
    return at[ran], gap[ran], end[ran]


def _draw_runs(ax: Axes, runs: tuple[np.ndarray, np.ndarray, np.ndarray], style: dict) -> Line2D:
    at, gap, end = runs
    steps = []
    for run in spread_over(len(at), RUNS_DRAWN):
        kept = ~np.isnan(at[run])
        x, y = np.append(at[run, kept], end[run]).repeat(2)[1:-1], gap[run, kept].repeat(2)
        steps.append(np.column_stack([x, y])[np.isfinite(y)])
    steps = [line for line in steps if len(line)]
    ax.add_collection(LineCollection(steps, color=style["color"], linewidth=0.7, alpha=0.25))
    style["linewidth"] = 2.4
    times = np.geomspace(np.nanmin(at), end.max(), TIME_POINTS)
    median = np.array([np.median(np.where(at <= t, gap, np.inf).min(axis=1)) for t in times])
    known = np.isfinite(median)
    return ax.step(times[known], median[known], where="post", **style)[0]


def _of_one_run(ax: Axes, result: Result) -> Axes:
    if not result.trace:
        return nothing(ax, NO_TRACE)
    seconds, best = zip(*result.trace, (result.seconds, result.objective), strict=True)
    ax.step(seconds, best, where="post", marker="o", markevery=slice(-1), markersize=4, **pen(0))
    ax.set_xlim(left=0)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: compact(value, 6)))
    entitle(ax, "Convergence", f"{result.model} on {result.network.name} by {result.method}")
    return dress(ax, "seconds", "best objective so far")
