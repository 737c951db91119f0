"""What each model decides beyond the allocation, as marks and links."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from hubgrid.plots.sketch import Sketch
from hubgrid.plots.style import DASHES, INK, MUTED
from hubtasks.result import Result

HUB_AREA = 95
DIRECT_LINKS_SHOWN = 150
AIR = "#b3261e"
MODES: tuple[dict[str, Any], ...] = (
    {"color": INK, "linestyle": "-"},
    {"color": "#5b3fa6", "linestyle": (0, (1, 1))},
    {"color": AIR, "linestyle": "--"},
    {"color": "#7A5C00", "linestyle": "-."},
    {"color": MUTED, "linestyle": (0, (6, 1))},
)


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
    weight = _weight(hubs)
    sketch.links(pairs, "between hubs", color=INK, linewidth=1.8 * weight, alpha=0.2 + 0.6 * weight)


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
    pen: dict[str, Any] = {"color": MUTED, "linewidth": 0.6, "linestyle": "--", "alpha": 0.5}
    sketch.links([direct[index] for index in heaviest], name, zorder=1, **pen)


def _green(sketch: Sketch, result: Result) -> None:
    hubs, vehicles = result.design["hubs"], result.design["vehicles"]
    sketch.marks(hubs, "hub", "s", HUB_AREA)
    _spokes(sketch, result)
    names = result.derived.get("vehicle_names")
    for vehicle in sorted({vehicle for _, _, vehicle in vehicles}):
        pairs = [(k, m) for k, m, used in vehicles if used == vehicle]
        name = names[vehicle] if names else f"vehicle {vehicle}"
        pen = MODES[vehicle % len(MODES)] | {"linewidth": 2.2 * _weight(hubs)}
        sketch.arrows(pairs, f"by {name}", **pen)


def _hierarchical(sketch: Sketch, result: Result) -> None:
    central, above = result.design["central_hubs"], result.design["central_of"]
    lower = [hub for hub in result.design["hubs"] if hub not in central]
    sketch.marks(lower, "hub", "s", 0.8 * HUB_AREA)
    sketch.marks(central, "central hub", "*", 3.6 * HUB_AREA)
    _spokes(sketch, result)
    feeders = [(hub, above[hub]) for hub in lower]
    sketch.links(feeders, "to its central hub", color=MUTED, linewidth=2)
    trunks = list(itertools.combinations(central, 2))
    sketch.links(trunks, "between central hubs", color=INK, linewidth=3.2 * _weight(central))
    flown = defaultdict(list)
    for origin, destination, commodity in result.design["air_links"]:
        flown[commodity].append((origin, destination))
    for rank, (commodity, pairs) in enumerate(sorted(flown.items())):
        pen = {"color": AIR, "linestyle": DASHES[1:][rank % 3], "linewidth": 1.7}
        sketch.arrows(pairs, f"commodity {commodity} by air", bent=0.7 * (rank + 1), **pen)


_BY_MODEL = {
    "green": _green,
    "hierarchical": _hierarchical,
    "queueing": _queueing,
    "reliable": _reliable,
}
