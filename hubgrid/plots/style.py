"""What all the plots share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from hubgrid.wording import one_line

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5C00", "#555555")
DASHES = ("-", "--", "-.", ":")
INK, MUTED, FAINT = "#1f2933", "#66717d", "#e4e7eb"
LONGEST_NAME = 32
HANDLE_POINTS, LETTER_POINTS, LABEL_POINTS = 32, 4.5, 34


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def literal(text: object, longest: int = 120) -> str:
    """Text that matplotlib shows as it is, and does not read as a formula."""
    line = one_line(text)
    line = line if len(line) <= longest else line[: longest - 1] + "…"
    return line.replace("$", r"\$")


def pen(index: int) -> dict[str, Any]:
    dash = DASHES[(index + index // len(COLOURS)) % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dash, "linewidth": 1.8}


def method_pen(method: str, methods: Sequence[str]) -> dict[str, Any]:
    """A method keeps its colour from plot to plot, unless its settings vary."""
    usual = ("exact", "ga", "paper", "mip")
    return pen((usual if set(methods) <= set(usual) else list(methods)).index(method))


def entitle(ax: Axes, title: str, note: str = "") -> None:
    ax.set_title(literal(title), loc="left", fontsize=11, color=INK, pad=18 if note else 8, y=1)
    if note:
        above: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        text = ax.annotate(literal(note), (0, 1), (0, 6), fontsize=8.5, color=MUTED, **above)
        text.set_in_layout(False)


def dress(ax: Axes, x: str, y: str, *, grid: bool = True) -> Axes:
    ax.set_xlabel(literal(x), color=INK)
    upright: dict[str, Any] = {"rotation": 0, "va": "center", "labelpad": 12} if len(y) < 3 else {}
    ax.set_ylabel(literal(y), color=INK, **upright)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
    if grid:
        ax.grid(color=FAINT, linewidth=0.7)
        ax.set_axisbelow(True)
    return ax


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Below the axes, where it hides nothing, in as many columns as fit."""
    if not entries:
        return
    texts = [literal(name, 2 * LONGEST_NAME) for _, name in entries]
    widths = np.array([HANDLE_POINTS + LETTER_POINTS * len(text) for text in texts])
    room = ax.bbox.width * 72 / ax.figure.dpi
    for rows in range(1, len(texts) + 1):
        columns = math.ceil(len(texts) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            break
    drop = LABEL_POINTS if ax.axison else 0
    below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-drop, units="points")
    ax.legend(
        [handle for handle, _ in entries],
        texts,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        columnspacing=1.2,
        borderaxespad=0,
        fontsize=8.5,
        frameon=False,
    )


def nothing(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, literal(reason), ha="center", color=MUTED, transform=ax.transAxes)
    ax.set_axis_off()
    return ax
