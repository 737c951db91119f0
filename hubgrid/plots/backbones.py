"""What each model decides beyond the allocation, as marks and links."""

import itertools

import numpy as np

from hubgrid.plots.sketch import Sketch
from hubgrid.plots.style import INK, MUTED
from hubtasks.result import Result

HUB_AREA = 95
DIRECT_LINKS_SHOWN = 150


def draw_backbone(sketch: Sketch, result: Result) -> None:
    _BY_MODEL.get(result.model, _complete)(sketch, result)


def _spokes(sketch: Sketch, result: Result, name: str = "to its hub") -> None:
    pairs = [(node, hub) for node, hub in enumerate(result.hub_of) if node != hub]
    sketch.links(pairs, name, linewidth=1.1 if result.network.n <= 100 else 0.5, alpha=0.65)


def _weight(hubs: list[int]) -> float:
    """Links between hubs grow thinner as they grow in number."""
    return min(1.0, (5 / len(hubs)) ** 1.2)


def _complete(sketch: Sketch, result: Result) -> None:
    hubs = result.design["hubs"]
    sketch.marks(hubs, "hub", "s", HUB_AREA)
    _spokes(sketch, result)
    pairs = list(itertools.combinations(hubs, 2))
    sketch.links(pairs, "between hubs", color=INK, linewidth=1.8 * _weight(hubs), alpha=0.8)


def _queueing(sketch: Sketch, result: Result) -> None:
    sketch.marks(result.design["hubs"], "server", "s", HUB_AREA)
    _spokes(sketch, result, "to its likeliest server")


def _reliable(sketch: Sketch, result: Result) -> None:
    _complete(sketch, result)
    ring = {"facecolor": "none", "linewidth": 1.8}
    sketch.marks(result.design["fortified"], "fortified hub", "o", 3.6 * HUB_AREA, **ring)
    flow = result.network.flow
    direct = [(i, j) for i, row in enumerate(result.design["direct"]) for j in row]
    heaviest = np.argsort([-flow[i, j] - flow[j, i] for i, j in direct])[:DIRECT_LINKS_SHOWN]
    name = "direct link"
    if len(direct) > len(heaviest):
        name = f"direct link ({len(heaviest)} heaviest of {len(direct):,})"
    pen = {"color": MUTED, "linewidth": 0.6, "linestyle": ":", "alpha": 0.55, "zorder": 1}
    sketch.links([direct[index] for index in heaviest], name, **pen)


_BY_MODEL = {"queueing": _queueing, "reliable": _reliable}
