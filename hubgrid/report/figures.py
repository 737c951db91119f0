"""Which plots a model gets, drawn as SVG images."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import matplotlib.style
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from hubgrid import plots
from hubgrid.analysis.designs import best_runs
from hubgrid.analysis.origin import NETWORK_KEYS, Origin
from hubgrid.plots.slices import fixed_labels
from hubgrid.plots.style import literal
from hubgrid.report.models import TRACES_READ, ModelView
from hubgrid.report.overview import is_heuristic
from hubgrid.wording import symbol
from hubtasks.result import Result
from hubtasks.tolerances import OPTIMAL_GAP

SIZE = (5.6, 4.1)
FRAME = (0.125, 0.115, 0.84, 0.775)
LETTER_POINTS, TICK_POINTS = 6.0, 12
MOST_CURVES, MOST_SWEEPS, MOST_METHODS = 6, 3, 12
# Text stays text, so the reader's browser shapes it and finds a font for any script.
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "hubgrid"}

Plot = tuple[Callable[..., Axes], str]
"""Draws on `ax`; and its caption."""


@dataclass(frozen=True)
class Picture:
    source: str
    title: str
    caption: str
    size: tuple[float, float] = SIZE


def pictures(view: ModelView, origin: Origin) -> list[Picture]:
    if not view.has_design:
        return []
    cell = view.along()
    run = {dim: int(at.values) for dim, at in best_runs(cell, view.known[view.focus]).items()}
    best = origin.result(view.focus | run)
    drawn = [_drawn(partial(_design, best, cell), "The best design of one instance.")]
    return drawn + [_drawn(*plot) for plot in (*_of_designs(view), *_of_methods(view))]


def _design(result: Result, cell: xr.Dataset, ax: Axes) -> Axes:
    plots.design(result, ax).set_title(
        literal(fixed_labels(cell)), loc="left", fontsize=11, pad=18, y=1
    )
    return ax


def _of_designs(view: ModelView) -> Iterator[Plot]:
    axes = view.axes
    if len(axes) > 1:
        x, y = ("alpha", "phi") if {"alpha", "phi"} <= set(axes) else axes[:2]
        caption = (
            f"The best objective over {symbol(x)} and {symbol(y)}. A blank tile has no answer."
        )
        yield partial(plots.heat_map, view.along(x, y), x, y), caption
    for axis in [axis for axis in axes if axis != "phi" and (axis != "p" or axes == ["p"])][
        :MOST_SWEEPS
    ]:
        cells = view.along(axis, *_curves_by(view, axis))
        yield (
            partial(plots.sensitivity, cells, axis),
            f"The best objective as {symbol(axis)} changes.",
        )
    if "phi" in axes:
        cells = view.along("phi", *_curves_by(view, "phi"))
        yield (
            partial(plots.price_of_confidence, cells),
            "What meeting the limits more surely costs.",
        )
    if axes:
        yield from _of_changes(view, axes[0])


def _of_changes(view: ModelView, axis: str) -> Iterator[Plot]:
    """Where nothing changes, the findings say so and need no picture."""
    if view.ranges["points"].values.tolist() != [view.sweep.sizes[axis]]:
        caption = "Dashes mark a change of hubs. Where designs tie, one of them is shown."
        yield partial(plots.stable_ranges, view.sweep, axis), caption
    if (view.frequency["frequency"] % 1 > 0).any():
        yield partial(plots.hub_frequency, view.one_network), "Over each instance's best design."
    if axis != "p" and (view.regret.fillna(0) != 0).any():
        caption = "What each design, kept unchanged, loses against the best for another value."
        yield partial(plots.regret, view.short_sweep, axis), caption


def _curves_by(view: ModelView, axis: str) -> list[str]:
    return [x for x in view.axes if x != axis and view.cells.sizes[x] <= MOST_CURVES][:1]


def _of_methods(view: ModelView) -> Iterator[Plot]:
    methods = view.lineup.methods
    if not view.lineup.attrs["instances"] or len(methods) > MOST_METHODS:
        return
    if len(methods) > 1:
        caption = "Higher is better. Solved means that most seeds reach the reference."
        yield partial(plots.performance_profile, view.cells), caption
    if (view.lineup.values > OPTIMAL_GAP).any():
        yield partial(plots.share_within, view.cells), "A run without a design is a miss."
    if any(map(is_heuristic, methods)):
        cells = view.at_most(TRACES_READ, NETWORK_KEYS)
        yield partial(plots.convergence, cells), "Thin lines are single runs."


def _make_room(ax: Axes) -> None:
    """For long names and the legend. A layout engine would cost more than the drawing itself."""
    (width, height), box = ax.figure.bbox.size, ax.get_position(original=True)
    left, bottom = (box.x0, box.y0) if ax.axison else (0.03, 0.01)
    if ax.axison and not ax.get_ylabel():
        letters = max(len(tick.get_text()) for tick in ax.get_yticklabels())
        left = max(left, (LETTER_POINTS * letters + TICK_POINTS) / width)
    if legend := ax.get_legend():
        bottom += legend.get_window_extent().height / height
    ax.set_position((left, bottom, box.x1 - left, box.y1 - bottom))


def _drawn(plot: Callable[..., Axes], caption: str) -> Picture:
    svg = io.BytesIO()
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas = FigureCanvasSVG(Figure(SIZE, dpi=72))
        ax = plot(ax=canvas.figure.add_axes(FRAME))
        title = ax.get_title("left").replace(r"\$", "$")
        _make_room(ax)
        canvas.print_svg(svg, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(source, title, caption)
