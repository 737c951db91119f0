"""A design as layers of marks and links, which the map and the explorer both draw."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubgrid.plots.style import COLOURS, INK, MUTED
from hubtasks import Result

HUB_AREA = 95
DIRECT_LINKS_SHOWN = 150
AIR = "#b3261e"
SOLID, DOTTED, DASHED, DASH_DOTTED, LONG_DASHED = (), (1, 1), (4, 2), (6, 2, 1, 2), (6, 1)
VEHICLE_LINES = (
    (INK, SOLID),
    ("#5b3fa6", DOTTED),
    (AIR, DASHED),
    ("#7A5C00", DASH_DOTTED),
    (MUTED, LONG_DASHED),
)
BEND, ARC_POINTS = 0.1, 17

Pairs = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class Marks:
    """Nodes of one kind. `shape` is "square", "star" or "ring", and `area` is in points²."""

    name: str
    nodes: Sequence[int]
    shape: str = "square"
    area: float = HUB_AREA


@dataclass(frozen=True)
class Links:
    """Links of one kind. Without a `colour`, each has that of the hub at its end.

    A link with a `bend` curves to its right, and a `directed` one has an arrow.
    """

    name: str
    pairs: Pairs
    width: float
    colour: str | None = None
    dashes: tuple[int, ...] = SOLID
    opacity: float = 1
    bend: float = 0
    directed: bool = False


def layers_of(result: Result) -> list[Marks | Links]:
    """The hubs, the links that reach them, and whatever else the design holds."""
    if not result.design:
        return []
    layers: list[Marks | Links] = [
        *_hubs(result),
        _access_links(result),
        *_hub_links(result),
        *_direct_links(result),
    ]
    return [x for x in layers if len(x.nodes if isinstance(x, Marks) else x.pairs)]


def node_colours(result: Result, layers: Sequence[Marks | Links]) -> list[str]:
    """Each hub has a colour of its own, as do the nodes that use no other hub."""
    hubs = sorted(result.design.get("hubs", []))
    own = {hub: COLOURS[rank % len(COLOURS)] for rank, hub in enumerate(hubs)}
    access = [pair for x in layers if isinstance(x, Links) and not x.colour for pair in x.pairs]
    used = Counter(node for node, _ in access)
    colours = {node: own[hub] for node, hub in access if used[node] == 1} | own
    return [colours.get(node, MUTED) for node in range(result.network.n)]


def is_multiple_allocation(settings: Mapping[str, Any]) -> bool:
    """Whether a design's links depend on the settings, and not on its `hub_of`."""
    return settings.get("allocation") == "multiple"


def node_areas(flow: np.ndarray) -> np.ndarray:
    """In points², growing with the flow into and out of each node."""
    total = flow.sum(axis=0) + flow.sum(axis=1)
    return np.asarray((12 + 70 * total / (total.max() or 1)) * min(1, (50 / len(flow)) ** 0.5))


def curves(links: Links, points: np.ndarray) -> np.ndarray:
    """The (link, point, xy) of each link's line."""
    ends = points[np.array(links.pairs)]
    if not links.bend:
        return ends
    start, along = ends[:, None, 0], ends[:, None, 1] - ends[:, None, 0]
    right, share = along[..., ::-1] * [1, -1], np.linspace(0, 1, ARC_POINTS)[:, None]
    return np.asarray(start + share * along + 4 * BEND * links.bend * share * (1 - share) * right)


def _hubs(result: Result) -> Iterator[Marks]:
    central = result.design.get("central_hubs", [])
    others = [hub for hub in result.design["hubs"] if hub not in central]
    yield Marks("server" if result.model == "queueing" else "hub", others)
    yield Marks("central hub", central, "star", 3.6 * HUB_AREA)
    yield Marks("fortified hub", result.design.get("fortified", []), "ring", 3.6 * HUB_AREA)


def _access_links(result: Result) -> Links:
    name = "to its likeliest server" if result.model == "queueing" else "to its hub"
    pairs: Pairs = [(node, hub) for node, hub in enumerate(result.hub_of) if node != hub]
    if is_multiple_allocation(result.settings):
        name, pairs = "to each hub that it uses", _used_hubs(result)
    return Links(name, pairs, 1.1 if result.network.n <= 100 else 0.5, opacity=0.65)


def _used_hubs(result: Result) -> Pairs:
    """Each (node, hub) over which some flow is collected or distributed."""
    index = {name: node for node, name in enumerate(result.network.names)}
    links, hubs = result.to_frame("links"), set(result.design["hubs"])
    legs = zip(links["origin"], links["destination"], links["kind"], links["flow"], strict=True)
    pairs = {
        (index[start], index[end]) if kind == "collection" else (index[end], index[start])
        for start, end, kind, flow in legs
        if kind != "transfer" and flow > 0
    }
    return sorted(pair for pair in pairs if pair[0] not in hubs)


def _hub_links(result: Result) -> Iterator[Links]:
    design, hubs = result.design, result.design["hubs"]
    if "vehicles" in design:
        names = result.derived.get("vehicle_names")
        for vehicle in sorted({vehicle for _, _, vehicle in design["vehicles"]}):
            pairs = [(k, m) for k, m, used in design["vehicles"] if used == vehicle]
            name = f"by {names[vehicle]}" if names else f"by vehicle {vehicle}"
            line = VEHICLE_LINES[vehicle % len(VEHICLE_LINES)]
            yield from _by_direction(name, pairs, 2.2 * _thinning(hubs), *line)
    elif "central_hubs" in design:
        central, flights = design["central_hubs"], design["air_links"]
        feeders = [(hub, design["central_of"][hub]) for hub in hubs if hub not in central]
        yield Links("to its central hub", feeders, 2, MUTED)
        trunks = list(itertools.combinations(central, 2))
        yield Links("between central hubs", trunks, 3.2 * _thinning(central), INK)
        for rank, commodity in enumerate(sorted({commodity for _, _, commodity in flights})):
            pairs = [(k, m) for k, m, flown in flights if flown == commodity]
            name, dashes = f"commodity {commodity} by air", (DASHED, DASH_DOTTED, DOTTED)[rank % 3]
            yield from _by_direction(name, pairs, 1.7, AIR, dashes, 0.7 * (rank + 1))
    elif result.model != "queueing":
        pairs, share = list(itertools.combinations(hubs, 2)), _thinning(hubs)
        yield Links("between hubs", pairs, 1.8 * share, INK, opacity=0.2 + 0.6 * share)


def _direct_links(result: Result) -> Iterator[Links]:
    flow = result.network.flow
    direct = [(i, j) for i, row in enumerate(result.design.get("direct", [])) for j in row]
    heaviest = sorted(direct, key=lambda pair: -flow[pair] - flow[pair[::-1]])[:DIRECT_LINKS_SHOWN]
    part = f" ({len(heaviest)} heaviest of {len(direct):,})" * (len(direct) > len(heaviest))
    yield Links(f"direct link{part}", heaviest, 0.6, MUTED, DASHED, opacity=0.5)


def _by_direction(
    name: str, pairs: Pairs, width: float, colour: str, dashes: tuple[int, ...], bend: float = 0
) -> Iterator[Links]:
    """One plain line for a pair that is linked both ways, and an arrow for any other."""
    given = set(pairs)
    both = [(a, b) for a, b in pairs if a < b and (b, a) in given]
    yield Links(name, both, width, colour, dashes, bend=bend)
    single = [(a, b) for a, b in pairs if (b, a) not in given]
    yield Links(name, single, width, colour, dashes, bend=bend or 1, directed=True)


def _thinning(hubs: Sequence[int]) -> float:
    """Links between hubs grow thinner as they grow in number."""
    return float(min(1.0, (5 / len(hubs)) ** 1.2))
