"""A design drawn on its network."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from hubgrid.plots.backbones import draw_backbone
from hubgrid.plots.geography import Name, frame, positions, write_names
from hubgrid.plots.sketch import Sketch
from hubgrid.plots.style import COLOURS, MUTED, axes, entitle, legend
from hubgrid.wording import number
from hubtasks.result import Result
from instances.errors import InputError

NAMED_NODES = 40


def design(result: Result, ax: Axes | None = None) -> Axes:
    """Hubs, the nodes that they serve, and whatever else the model decides.

    A node's area grows with its flow. Without coordinates, nodes are laid out from distances.
    """
    if not isinstance(result, Result):
        raise InputError("design draws one result, from hubgrid.solve.")
    ax, network = axes(ax, (7, 6)), result.network
    points = positions(network)
    hubs, hub_of = result.design.get("hubs", []), result.hub_of
    colours = np.repeat(to_rgba_array(MUTED), network.n, axis=0)
    if hubs:
        palette = to_rgba_array(COLOURS)
        colours = palette[np.searchsorted(sorted(hubs), hub_of) % len(palette)]
    sketch = Sketch(ax, points, colours)

    flow = network.flow.sum(axis=0) + network.flow.sum(axis=1)
    others = [node for node in np.argsort(-flow, kind="stable").tolist() if node not in hubs]
    area = (12 + 70 * flow[others] / (flow.max() or 1)) * min(1, (50 / network.n) ** 0.5)
    sketch.marks(others, "node", "o", area, edgecolor="white", linewidth=0.4, zorder=3)
    if hubs:
        draw_backbone(sketch, result)

    frame(ax, points)
    named = [*hubs[:NAMED_NODES], *(others if network.n <= NAMED_NODES else [])]
    write_names(ax, points, [_name(result, node) for node in named])
    legend(ax, sketch.entries)
    entitle(ax, f"{result.model} on {network.name}, {network.n} nodes", _note(result))
    return ax


def _name(result: Result, node: int) -> Name:
    hubs, hub_of = result.design.get("hubs", []), result.hub_of
    served = [other for other, hub in enumerate(hub_of) if hub == node]
    linked = [*hubs, *served] if node in hubs else hub_of[node : node + 1]
    return Name(node, result.network.names[node], node in hubs, linked)


def _note(result: Result) -> str:
    facts = [f"{result.status} by {result.method}"]
    facts.append(f"objective {number(result.objective)}" if result.design else "no design")
    if result.network.coordinates is None:
        facts.append("laid out from distances")
    return ", ".join(facts)
