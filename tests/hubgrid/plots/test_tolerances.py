import io
from math import inf, nan

import pandas as pd
import pytest
from matplotlib.figure import Figure

import hubgrid
from hubgrid import plots
from hubgrid.plots.tolerances import INTERVAL_COLUMNS, LOSS_COLUMNS


def intervals():
    rows = [
        (0, 0.25, ("Oslo", "$Rome$"), True, 10, 20),
        (0.25, 0.6, ("Oslo", "Bern"), True, 20, 27),
        (0.6, 0.8, ("Oslo", "Bern"), False, 27, 29),
        (0.8, 1, (), True, nan, nan),
    ]
    table = pd.DataFrame(rows, columns=INTERVAL_COLUMNS)
    table.attrs = {"axis": "alpha", "model": "median", "network": "trial", "shape": "linear"}
    return table


def losses():
    rows = {
        "Oslo": (True, inf, inf, True),
        "Bern": (True, 20, 20, True),
        "Rome": (False, 30, 10, False),
        "Riga": (False, 2, 2, True),
        "Kyiv": (False, nan, 40, False),
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=LOSS_COLUMNS)
    table.attrs = {"model": "median", "network": "trial", "objective": 200}
    return table


def drawn(plot, table):
    ax = plot(table, Figure(layout="constrained").add_subplot())
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax, [text.get_text() for text in ax.get_legend().get_texts()]


def test_intervals_show_their_hubs_changes_and_objective():
    ax, legend = drawn(plots.tolerance, intervals())
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["Oslo", r"\$Rome\$", "Bern"]
    assert [line.get_xdata()[0] for line in ax.lines] == [0.25, 0.6, 0.8]
    assert legend == ["hub", "hub, not proven", "infeasible", "the design changes"]
    assert ax.child_axes[0].lines[1].get_xydata().tolist() == [[0.25, 20], [0.6, 27]]


def test_losses_say_what_is_proven_bounded_and_impossible():
    ax, legend = drawn(plots.hub_tolerance, losses())
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert dict(zip(names, (text.get_text() for text in ax.texts), strict=False)) == {
        "Oslo": "impossible",
        "Bern": "10%",
        "Riga": "1%",
        "Rome": "5% to 15%",
        "Kyiv": "at least 20%",
    }
    assert legend == ["closing a hub", "opening another node", "not proven"]


def test_the_other_table_is_refused():
    with pytest.raises(hubgrid.InputError, match=r"hubgrid\.tolerance returns"):
        plots.tolerance(losses())
