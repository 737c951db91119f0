"""The price of confidence."""

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from hubgrid.analysis import confidence
from hubgrid.analysis.cells import Results, as_cells
from hubgrid.analysis.references import INFEASIBLE
from hubgrid.plots.curves import draw_curves
from hubgrid.plots.slices import fixed_labels
from hubgrid.plots.style import axes, dress, entitle
from hubgrid.wording import number, symbol


def price_of_confidence(data: Results, axis: str = "phi", ax: Axes | None = None) -> Axes:
    """How much worse the best objective is than at the lowest value that has a design."""
    found = confidence.price_of_confidence(data, axis).compute()
    ax = axes(ax)
    draw_curves(ax, found["price"], axis, found["proven"], found["kind"] == INFEASIBLE)
    ax.yaxis.set_major_formatter(
        FuncFormatter(lambda share, _: f"{number(round(100 * share, 9), 4)}%")
    )
    entitle(ax, "Price of confidence", fixed_labels(as_cells(data)))
    return dress(ax, symbol(axis), f"loss against the lowest {symbol(axis)}")
