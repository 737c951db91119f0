"""The explorer: one offline page that draws any cell's design, with Bokeh."""

import itertools
import json
import math
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from bokeh.core.properties import field
from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, DataRange1d, HoverTool
from bokeh.models.annotations.legends import ScaleBar
from bokeh.plotting import figure
from bokeh.resources import Resources

from hubgrid import analysis
from hubgrid.analysis.arrays import spread_over
from hubgrid.analysis.cells import asked, is_run_axis
from hubgrid.analysis.references import BEST_FOUND, DISPUTED, OPTIMUM
from hubgrid.export.printed import seconds
from hubgrid.plots import geography
from hubgrid.plots.layers import BEND, Marks, is_multiple_allocation, layers_of, node_areas
from hubgrid.plots.style import COLOURS, INK, MUTED
from hubgrid.reading.cells import STATUSES, checked_network, network_fingerprint
from hubgrid.reading.lazy import labels_of
from hubgrid.report.about import network_notes
from hubgrid.report.models import excess
from hubgrid.report.page import render, title_of
from hubgrid.wording import joined, label, number, one_line, percent, symbol
from hubtasks import Result
from instances import Network
from store import open_location

MOST_CELLS = 25_000
MOST_NODES = 2_500_000  # over all cells: what keeps the page within some tens of megabytes
MESSAGE_CHARACTERS = 300
CELL_VARIABLES = ("status", "objective", "bound", "seconds", "design", "derived", "message")
MAP_REACH = 1.5  # how far countries are drawn from a network's middle, over its extent
REFERENCE_NAMES = {OPTIMUM: "proven optimum", BEST_FOUND: "best design found", DISPUTED: "DISPUTED"}


def write_explorer(
    tree: xr.DataTree, models: dict[str, xr.Dataset], path: Path, selection: str
) -> list[str]:
    """Write the page of these models of a store. Returns its notes on what it has no room for."""
    drawings, kept = _Drawings(tree.attrs["store"]), _thinned(models)
    data = {
        "models": [_model(name, cells, kept[name], drawings) for name, cells in models.items()],
        "networks": drawings.networks,
        "styles": [json.loads(style) for style in drawings.styles],
        "designs": drawings.designs,
        "colours": COLOURS,
        "grey": MUTED,
        "sea": geography.SEA,
        "plot": json_item(_empty_map()),
    }
    left_out = [
        note for name in models if (note := _part(name, models[name]["status"].sizes, kept[name]))
    ]
    render(
        "explorer.html",
        path,
        title=title_of(tree),
        parts=[note for note in (selection, *left_out) if note],
        notes=[*network_notes(models.values()), f"{geography.CREDIT}."],
        data=data,
        bokeh=Resources("inline", components=["bokeh"], log_level="warn").js_raw,
    )
    return left_out


def _thinned(models: dict[str, xr.Dataset]) -> dict[str, dict[Hashable, np.ndarray]]:
    """The positions that the page keeps along each axis: all, unless the store is too large.

    Seeds go first, then every other value of the longest axis, so that each choice has its cell.
    """
    sizes = {name: dict(cells["status"].sizes) for name, cells in models.items()}

    def share(name: str) -> float:
        nodes = models[name].sizes["node"]
        return math.prod(sizes[name].values()) * max(1 / MOST_CELLS, nodes / MOST_NODES)

    while sum(map(share, sizes)) > 1 and max((own := sizes[max(sizes, key=share)]).values()) > 1:
        axis = "seed" if own.get("seed", 1) > 1 else max(own, key=own.__getitem__)
        own[axis] = math.ceil(own[axis] / 2)
    return {
        name: {axis: spread_over(models[name].sizes[axis], size) for axis, size in own.items()}
        for name, own in sizes.items()
    }


def _part(model: str, sizes: Any, kept: dict[Hashable, np.ndarray]) -> str:
    cut = [
        f"{len(kept[axis]):,} of {size:,} values of {symbol(axis)}"
        for axis, size in sizes.items()
        if len(kept[axis]) < size
    ]
    return f"Only a part of {model} is shown: {joined(cut)}. Choose a part with --where." * any(cut)


def _model(
    name: str, whole: xr.Dataset, kept: dict[Hashable, np.ndarray], drawings: "_Drawings"
) -> dict[str, Any]:
    """A model's axes and, for each of its cells in C order, [network, design, facts].

    A cell that no study asked for is None.
    """
    cells, gaps = whole.isel(kept), analysis.gaps(whole).isel(kept)
    sizes = cells["status"].sizes
    labels = {str(dim): labels_of(cells[dim]) for dim in sizes}
    fixed, networks = (json.loads(whole.attrs[key]) for key in ("settings", "networks"))
    variables = {x: cells.variables[x] for x in CELL_VARIABLES} | {"asked": asked(cells)}
    variables |= {x: gaps.variables[x] for x in ("gap", "reference", "kind")}
    columns = [x.set_dims(sizes).values.ravel().tolist() for x in variables.values()]
    rows: list[list[Any] | None] = []
    for place, *values in zip(itertools.product(*labels.values()), *columns, strict=True):
        cell = dict(zip(variables, values, strict=True))
        drawn: tuple[int | None, int | None] = None, None
        if cell["design"]:
            settings = fixed | dict(zip(labels, place, strict=True))
            drawn = drawings.add(name, network_fingerprint(networks, settings), settings, cell)
        rows.append([*drawn, list(_facts(cell))] if cell["asked"] else None)
    return {
        "name": name,
        "axes": [[axis, symbol(axis), [label(x) for x in own]] for axis, own in labels.items()],
        "start": next((index for index, row in enumerate(rows) if row and row[1] is not None), 0),
        "cells": rows,
    }


def _facts(cell: dict[str, Any]) -> Iterator[tuple[str, str]]:
    objective, bound = cell["objective"], cell["bound"]
    yield "status", str(STATUSES[cell["status"]])
    if cell["design"]:
        yield "objective", number(objective)
    if math.isfinite(bound):
        yield "bound", number(bound)
        if cell["design"]:
            yield "certified gap", percent(abs(float(excess(np.array(bound), np.array(objective)))))
    if cell["kind"] in REFERENCE_NAMES:
        yield REFERENCE_NAMES[cell["kind"]], number(cell["reference"])
        if cell["design"]:
            yield "gap to it", percent(cell["gap"])
    if math.isfinite(cell["seconds"]):
        yield "seconds", seconds(cell["seconds"])
    if cell["message"]:
        yield "note", one_line(cell["message"])[:MESSAGE_CHARACTERS]


class _Drawings:
    """The networks, styles of layers and designs of the page, each once however often used."""

    def __init__(self, store: str) -> None:
        self.networks: list[dict[str, Any]] = []
        self.styles: dict[str, int] = {}
        self.designs: list[list[Any]] = []
        self._backend = open_location(store)
        self._networks: dict[str, tuple[int, Network]] = {}
        self._designs: dict[tuple[str, ...], int] = {}

    def add(
        self, model: str, fingerprint: str, settings: dict[str, Any], cell: dict[str, Any]
    ) -> tuple[int, int]:
        """The places of a cell's network and design. A design is a list of [style, nodes]."""
        if fingerprint not in self._networks:
            network = checked_network(self._backend, fingerprint)
            self._networks[fingerprint] = len(self.networks), network
            self.networks.append(_network(network))
        place, network = self._networks[fingerprint]
        routing = {}
        if is_multiple_allocation(settings):
            routing = {name: x for name, x in settings.items() if not is_run_axis(name)}
        key = (model, fingerprint, cell["design"], cell["derived"], repr(routing))
        if key not in self._designs:
            design, derived = json.loads(cell["design"]), json.loads(cell["derived"] or "{}")
            status = STATUSES[cell["status"]]
            result = Result(
                model, "", network, status, design=design, derived=derived, settings=routing
            )
            self._designs[key] = len(self.designs)
            self.designs.append([self._layer(layer) for layer in layers_of(result)])
        return place, self._designs[key]

    def _layer(self, layer: Any) -> list[Any]:
        style = dict(vars(layer))
        if isinstance(layer, Marks):
            nodes = style.pop("nodes")
        else:
            nodes = [node for pair in style.pop("pairs") for node in pair]
            style["bend"] *= BEND
        return [self.styles.setdefault(json.dumps(style), len(self.styles)), nodes]


def _network(network: Network) -> dict[str, Any]:
    points, projection = geography.positions(network), geography.projection_of(network)
    extent = np.ptp(points, axis=0).max() or 1
    rings = []
    if projection and extent >= geography.SMALLEST_REGION_KM:
        middle, reach = (points.min(axis=0) + points.max(axis=0)) / 2, MAP_REACH * extent
        rings = geography.outlines(projection, middle - reach, middle + reach, steps=2000)
    digits = 4 - math.floor(math.log10(extent))
    return {
        "names": [one_line(name) for name in network.names],
        "points": points.round(digits).tolist(),
        "areas": node_areas(network.flow).round(1).tolist(),
        "sent": [number(flow) for flow in network.flow.sum(axis=1)],
        "received": [number(flow) for flow in network.flow.sum(axis=0)],
        "countries": [ring.round(digits).T.tolist() for ring in rings],
        "scaled": bool(projection and projection.regional),
    }


def _empty_map() -> Any:
    """The plot, with a named source for each kind of thing. The page's script fills them."""

    def source(name: str, columns: str) -> ColumnDataSource:
        return ColumnDataSource({column: [] for column in columns.split()}, name=name)

    plot: Any = figure(
        name="map",
        tools="pan,wheel_zoom,reset,save",
        active_scroll="wheel_zoom",
        match_aspect=True,
        sizing_mode="stretch_both",
        x_range=DataRange1d(range_padding=0.25),
        y_range=DataRange1d(range_padding=0.25),
    )
    plot.axis.visible = plot.grid.visible = False
    plot.toolbar.logo = None
    land = {"fill_color": geography.LAND, "line_color": geography.BORDER}
    plot.patches("xs", "ys", source=source("countries", "xs ys"), **land)
    links = source("links", "x0 y0 x1 y1 cx cy colour width opacity dashes")
    pen = {"color": "colour", "line_width": "width", "alpha": "opacity", "line_dash": "dashes"}
    plot.quadratic("x0", "y0", "x1", "y1", "cx", "cy", source=links, **pen)
    arrows = source("arrows", "x y angle colour")
    plot.scatter("x", "y", 11, "angle", marker="triangle", color="colour", source=arrows)
    nodes = source("nodes", "x y size marker colour outline name role links sent received")
    # Bokeh warns of a plot that starts without data, so it starts with two marks of no size.
    blank = {"x": [0, 1], "y": [0, 1], "size": [0, 0], "marker": ["circle"] * 2}
    nodes.data = {column: blank.get(column, ["white"] * 2) for column in nodes.data}
    look = {"marker": "marker", "fill_color": "colour", "line_color": "outline"}
    marks = plot.scatter("x", "y", "size", source=nodes, **look)
    rings = source("rings", "x y size")
    plot.scatter("x", "y", "size", fill_color=None, line_color=INK, line_width=2, source=rings)
    font = {"text_font_size": "13px", "text_font_style": "bold"}
    backing = {"background_fill_color": "white", "background_fill_alpha": 0.8, "padding": 1}
    names = source("names", "x y name dx dy anchor")
    place = {"x_offset": "dx", "y_offset": "dy", "anchor": field("anchor")}
    plot.text("x", "y", "name", text_color=INK, source=names, **place, **font, **backing)
    plot.x_range.renderers = plot.y_range.renderers = [marks]
    tips = [("node", "@name"), ("role", "@role"), ("linked to", "@links")]
    tips += [("flow out", "@sent"), ("flow in", "@received")]
    plot.add_tools(HoverTool(renderers=[marks], tooltips=tips))
    plot.add_layout(ScaleBar(name="scale", range=plot.x_range, unit="km", location="bottom_left"))
    return plot
