"""A design as two tables: its nodes, and its links with the flow that each carries."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hubtasks.build import build_problem
from hubtasks.problem import Design
from hubtasks.registry import BUILTIN_MODELS
from instances.network import Network

Links = Iterator[tuple[int, int, str, float, str | None]]
"""Origin, destination, kind, flow and vehicle."""


def node_table(network: Network, design: Design) -> pd.DataFrame:
    """One row a node: its hub, whether it is one, and where it lies."""
    names, nodes = np.array(network.names, dtype=object), np.arange(network.n)
    columns = {
        "node": names,
        "hub": names[design["hub_of"]],
        "is_hub": np.isin(nodes, design["hubs"]),
    }
    if "central_of" in design:
        columns["central_hub"] = names[design["central_of"]]
    if "fortified" in design:
        columns["fortified"] = np.isin(nodes, design["fortified"])
    if network.coordinates is not None:
        headings = ("latitude", "longitude") if network.geographic else ("x", "y")
        columns |= dict(zip(headings, network.coordinates.T, strict=True))
    return pd.DataFrame({name: values.tolist() for name, values in columns.items()})


def link_table(
    model: str, network: Network, settings: dict[str, Any], design: Design
) -> pd.DataFrame:
    """One row for each direction, kind and vehicle of a link."""
    if model in BUILTIN_MODELS and settings.get("allocation") == "multiple":
        links = _cheapest_routes(network, build_problem(model, network, settings), design)
    elif model == "queueing":
        links = _visits(network, build_problem(model, network, settings), design)
    elif model == "hierarchical":
        links = _tiers(network, build_problem(model, network, settings), design)
    elif model == "green":
        names = build_problem(model, network, settings).derived["vehicle_names"]
        vehicles = {(k, m): names[vehicle] for k, m, vehicle in design["vehicles"]}
        links = _through_hubs(network.flow, np.asarray(design["hub_of"]), vehicles)
    elif model == "reliable":
        links = _undisturbed(network, design)
    else:
        links = _through_hubs(network.flow, np.asarray(design["hub_of"]), {})
    flows: dict[tuple[int, int, str, str | None], float] = defaultdict(float)
    for origin, destination, kind, flow, vehicle in links:
        if origin != destination:
            flows[origin, destination, kind, vehicle] += float(flow)
    rows = [
        (network.names[i], network.names[j], kind, flow, vehicle, network.distance[i, j])
        for (i, j, kind, vehicle), flow in flows.items()
    ]
    columns = ["origin", "destination", "kind", "flow", "vehicle", "distance"]
    return pd.DataFrame(rows, columns=columns).astype({"vehicle": "string"})


def _access(flow: np.ndarray, hub_of: np.ndarray, vehicle: str | None = None) -> Links:
    for node, hub in enumerate(hub_of.tolist()):
        yield node, hub, "collection", flow[node].sum(), vehicle
        yield hub, node, "distribution", flow[:, node].sum(), vehicle


def _between(flow: np.ndarray, hub_of: np.ndarray) -> Iterator[tuple[int, int, float]]:
    """The flow from each hub's nodes to each hub's nodes."""
    hubs = np.unique(hub_of)
    served = (hub_of[:, None] == hubs).astype(float)
    for (k, m), total in np.ndenumerate(served.T @ flow @ served):
        yield int(hubs[k]), int(hubs[m]), total


def _through_hubs(flow: np.ndarray, hub_of: np.ndarray, vehicles: dict[Any, str]) -> Links:
    yield from _access(flow, hub_of)
    for k, m, total in _between(flow, hub_of):
        yield k, m, "transfer", total, vehicles.get((k, m))


def _undisturbed(network: Network, design: Design) -> Links:
    """The reliable model's flows while every hub works."""
    flow = network.flow * ~np.eye(network.n, dtype=bool)
    for origin, destinations in enumerate(design["direct"]):
        for destination in destinations:
            for i, j in ((origin, destination), (destination, origin)):
                yield i, j, "direct", flow[i, j], None
                flow[i, j] = 0
    yield from _through_hubs(flow, np.asarray(design["hub_of"]), {})


def _tiers(network: Network, problem: Any, design: Design) -> Links:
    flow, hub_of = problem.share.sum() * network.flow, np.asarray(design["hub_of"])
    central_of = np.asarray(design["central_of"])
    yield from _access(flow, hub_of, "truck")
    for k, m, total in _between(flow, hub_of):
        if k != m:
            yield k, int(central_of[k]), "feeder", total, "truck"
            yield int(central_of[m]), m, "feeder", total, "truck"
    flown = set(map(tuple, design["air_links"]))
    for k, m, total in _between(network.flow, central_of):
        for commodity, share in enumerate(problem.share):
            yield k, m, "transfer", share * total, "air" if (k, m, commodity) in flown else "truck"


def _visits(network: Network, problem: Any, design: Design) -> Links:
    """The queueing model's customers, shared among the servers by the logit rule."""
    distance = network.distance[:, design["hubs"]]
    with np.errstate(invalid="ignore"):
        excess = problem.decay * (distance - distance.min(axis=1, keepdims=True))
    weight = np.where(np.isfinite(distance), np.exp(-excess), 0)
    total = weight.sum(axis=1, keepdims=True)
    customers = problem.demand[:, None] * weight / np.where(total > 0, total, 1)
    for node, place in np.argwhere(customers > 0):
        yield int(node), design["hubs"][place], "visit", customers[node, place], None


def _cheapest_routes(network: Network, problem: Any, design: Design) -> Links:
    """With multiple allocation: the routes that the evaluator takes."""
    first, last = problem.cheapest_routes(np.asarray(design["hubs"]))
    origin, destination = np.indices(first.shape)
    for kind, leg in (
        ("collection", (origin, first)),
        ("transfer", (first, last)),
        ("distribution", (last, destination)),
    ):
        flow = np.zeros(first.shape)
        np.add.at(flow, leg, network.flow)
        for i, j in np.argwhere(flow > 0).tolist():
            yield i, j, kind, flow[i, j], None
