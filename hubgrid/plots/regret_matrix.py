"""The regret of each design along an axis at each other value of it."""

from matplotlib.axes import Axes

from hubgrid.analysis import kept
from hubgrid.analysis.cells import Results, as_cells
from hubgrid.plots.slices import fixed_labels, only
from hubgrid.plots.style import axes, dress, entitle
from hubgrid.plots.tiles import draw_tiles
from hubgrid.reading.lazy import labels_of
from hubgrid.wording import percent, symbol


def regret(data: Results, axis: str = "alpha", ax: Axes | None = None) -> Axes:
    """Rows are the values that a design was made for; columns, those that it meets."""
    cells = only(as_cells(data), (axis,), "regret")
    found = kept.regret(cells, **{axis: labels_of(cells[axis])}).transpose(f"kept_{axis}", axis)
    ax = axes(ax)
    draw_tiles(ax, found["regret"], found["violation"].values != "", percent, colours="YlOrRd")
    entitle(ax, "Regret of keeping a design", fixed_labels(cells))
    name = symbol(axis)
    return dress(ax, f"{name} that holds", f"{name} that the design was made for", grid=False)
