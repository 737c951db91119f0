"""Colours, titles, legends and fonts that all the plots share."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.transforms import offset_copy

from hubgrid.wording import joined, one_line

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7A5C00", "#555555")
DASHES = ("-", "--", "-.", ":")
INK, MUTED, FAINT = "#1f2933", "#66717d", "#e4e7eb"
LONGEST_NAME = 32
MOST_ROWS, FEWEST_ROWS, MOST_TICKS = 20, 5, 11
BOXES = "Last Resort High-Efficiency"  # matplotlib's own font, with a box for every character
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
    """A line style for a method. Built-in ones keep theirs from plot to plot, if colours last."""
    usual = ["exact", "ga", "paper", "mip"]
    order = usual + [name for name in methods if name not in usual]
    return pen((order if len(order) <= len(COLOURS) else list(methods)).index(method))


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
    return with_fonts(ax)


def with_fonts(ax: Axes) -> Axes:
    """Add installed fonts for the characters that the usual font lacks, or else warn once."""
    texts = [text for text in ax.findobj(Text) if not text.get_text().isascii()]
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    missing = frozenset(letter for letter in letters if not usual.get_char_index(ord(letter)))
    if not missing:
        return ax
    families, lacking = _fallback_fonts(missing)
    # Naming the font of boxes keeps matplotlib from warning of each letter at each drawing.
    for text in texts:
        if missing & set(text.get_text()):  # a fallback font may have no bold
            text.set(fontfamily=[*rcParams["font.family"], *families, BOXES], fontweight="normal")
    unreadable = [text.get_text() for text in texts if lacking & set(text.get_text())]
    if unreadable and rcParams["svg.fonttype"] != "none":
        logging.getLogger("hubgrid").warning(
            "hubgrid: no installed font can write %s, so boxes are drawn. "
            "Install a font for the script, such as one of the Noto family.",
            joined(list(dict.fromkeys(unreadable)), 4),
        )
    return ax


@cache
def _fallback_fonts(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """The installed families that have some of the letters, and the letters that none has."""
    families = []
    # matplotlib's own list is cached on disk, and misses a font that was installed since.
    for path in sorted(font_manager.findSystemFonts(), key=lambda x: ("Sans" not in x, len(x), x)):
        with suppress(OSError, RuntimeError, NotImplementedError):  # not a font it can draw with
            font = FT2Font(path)
            if found := {letter for letter in letters if font.get_char_index(ord(letter))}:
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                letters -= found
        if not letters:
            break
    return families, letters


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
    drop = LABEL_POINTS if len(ax.get_xticks()) else 4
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
