"""Designs as users and their methods write them: by index or by name, and perhaps in part."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from hubtasks.parameters import node_index, refusal
from hubtasks.problem import Design, Evaluation, Problem
from instances.errors import InputError
from instances.network import Network

_EXPECTED = 'a dict such as {"hub_of": [0, 0, 2, 2]}'


def evaluated(problem: Problem, written: Any) -> tuple[Design, Evaluation]:
    """The whole design that a user's stands for, and its evaluation.

    What cannot be read as a design is an InputError. A design that breaks a rule is not.
    """
    design = problem.complete(_by_index(problem.network, getattr(written, "design", written)))
    if "hub_of" not in design and problem.single_allocation:
        raise InputError("A design of this model needs hub_of: the hub of each node.")
    evaluation = problem.evaluate(design)
    if evaluation.feasible and problem.single_allocation and "hubs" in design:
        if set(np.ravel(design["hubs"])) != set(design["hub_of"]):
            fault = "hubs does not list the hubs of hub_of"
            return design, Evaluation(evaluation.objective, evaluation.terms, [fault])
        design = {**design, "hubs": np.unique(design["hub_of"])}
    return design, evaluation


def as_plain(design: Design) -> Design:
    """The design as lists and numbers that JSON can hold, with its `hubs`."""
    try:
        plain = json.loads(json.dumps(design, default=lambda value: value.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise refusal("A design", "made of numbers, text and lists", design) from None
    return {"hubs": sorted(set(plain["hub_of"])), **plain}


def _by_index(network: Network, written: Any) -> Design:
    if not isinstance(written, Mapping) or not {"hub_of", "hubs"} & written.keys():
        raise refusal("A design", _EXPECTED, written)
    design = dict(written)
    if hasattr(design.get("hub_of"), "items"):
        design["hub_of"] = _in_node_order(network, design["hub_of"])
    for key in {"hub_of", "hubs"} & design.keys():
        design[key] = _indices(network, key, design[key])
    return design


def _in_node_order(network: Network, hub_by_node: Any) -> list[Any]:
    nodes = _indices(network, "hub_of", list(hub_by_node.keys())).tolist()
    hubs = dict(zip(nodes, (hub for _, hub in hub_by_node.items()), strict=True))
    if sorted(nodes) != list(range(network.n)):
        missing = [name for node, name in enumerate(network.names) if node not in hubs]
        fault = f"gives no hub for {missing[0]}" if missing else "has a node too many"
        raise InputError(f"hub_of {fault}.")
    return [hubs[node] for node in range(network.n)]


def _indices(network: Network, key: str, nodes: Any) -> np.ndarray:
    """Always a copy, since a method may go on changing its own."""
    if isinstance(nodes, np.ndarray) and nodes.dtype.kind in "iu" and nodes.ndim == 1:
        return nodes.astype(np.int64)
    expected = "a list of node names or 0-based indices"
    listed = nodes.tolist() if hasattr(nodes, "tolist") else nodes
    if not isinstance(listed, list | tuple | set | range):
        raise refusal(key, expected, nodes)
    indices = []
    for node in listed:
        node = node.item() if isinstance(node, np.generic) else node
        if isinstance(node, str):
            node = node_index(key, node, network)
        elif type(node) not in (int, float) or not abs(node) < 2**62 or node != int(node):
            raise refusal(key, expected, nodes)
        indices.append(node)
    return np.array(indices, dtype=np.int64)
