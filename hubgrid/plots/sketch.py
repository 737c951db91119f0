"""Links and marks on a network's drawing, each kind with its entry in the legend."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from hubgrid.plots.style import INK, MUTED

Pairs = Sequence[tuple[int, int]]
OUTLINE: dict[str, Any] = {"edgecolor": INK, "linewidth": 0.8}
BEND = 0.1
ARC_POINTS = 17


@dataclass
class Sketch:
    ax: Axes
    points: np.ndarray
    colours: np.ndarray
    """Each node has its hub's."""
    entries: list[tuple[Artist, str]] = field(default_factory=list)

    def links(self, pairs: Pairs, name: str, *, bent: float = 0, **pen: Any) -> None:
        """Without a colour, a link takes its first node's. A bent one keeps to its right."""
        if not len(pairs):
            return
        ends = np.array(pairs)
        lines = _arcs(self.points[ends], bent) if bent else self.points[ends]
        own = {"color": self.colours[ends[:, 0]], "zorder": 2} | pen
        self.ax.add_collection(LineCollection(list(lines), label=name, **own))
        sample: dict[str, Any] = {"color": MUTED} | pen | {"alpha": max(pen.get("alpha", 1), 0.6)}
        self.entries.append((Line2D([], [], **sample), name))

    def arrows(self, pairs: Pairs, name: str, *, bent: float = 0, **pen: Any) -> None:
        """Links with a direction. A pair that is linked both ways gets one plain line."""
        given = set(pairs)
        both = [(a, b) for a, b in pairs if a < b and (b, a) in given]
        single = [(a, b) for a, b in pairs if (b, a) not in given]
        self.links(both, name, bent=bent, **pen)
        self.links(single, name, bent=bent or 1, **pen)
        if both and single:
            self.entries.pop()
        for arc in _arcs(self.points[np.array(single)], bent or 1) if single else []:
            head = {"arrowstyle": "-|>", "color": pen["color"], "shrinkA": 0, "shrinkB": 0}
            middle = ARC_POINTS // 2
            self.ax.annotate("", arc[middle + 1], arc[middle], arrowprops=head)

    def marks(self, nodes: Sequence[int], name: str, marker: str, size: Any, **look: Any) -> None:
        if not len(nodes):
            return
        look = {"facecolor": self.colours[list(nodes)], "zorder": 4, **OUTLINE, **look}
        x, y = self.points[list(nodes)].T
        self.ax.scatter(x, y, size, marker=marker, label=name, **look)
        sample = Line2D(
            [],
            [],
            linestyle="",
            marker=marker,
            markersize=min(float(np.sqrt(np.mean(size))), 11),
            markerfacecolor=look["facecolor"] if isinstance(look["facecolor"], str) else "#9aa5b1",
            markeredgecolor=look["edgecolor"],
            markeredgewidth=look["linewidth"],
        )
        self.entries.append((sample, name))


def _arcs(ends: np.ndarray, bent: float) -> np.ndarray:
    start, along = ends[:, None, 0], ends[:, None, 1] - ends[:, None, 0]
    right = along[..., ::-1] * [1, -1]
    share = np.linspace(0, 1, ARC_POINTS)[:, None]
    return np.asarray(start + share * along + 4 * BEND * bent * share * (1 - share) * right)
