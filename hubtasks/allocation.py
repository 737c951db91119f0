"""Checks on a single allocation, for the evaluators of the hub models."""

from typing import Any

import numpy as np

from hubtasks.problem import Problem


def allocation_violations(problem: Problem, hub_of: Any, p: int | None) -> list[str]:
    """What is wrong with `hub_of`. If nothing is, it is safe to index with."""
    names = problem.network.names
    try:
        hub_of = np.asarray(hub_of)
    except ValueError:
        return ["hub_of must be a flat list"]
    if hub_of.shape != (problem.n,) or hub_of.dtype.kind not in "iu":
        return [f"hub_of must give one node index for each of the {problem.n} nodes"]
    if hub_of.min() < 0 or hub_of.max() >= problem.n:
        return ["hub_of names a node outside the network"]
    hubs = np.unique(hub_of)
    violations = [f"hub {names[k]} is not its own hub" for k in hubs[hub_of[hubs] != hubs]]
    violations += [f"hub {names[k]} is not a candidate" for k in hubs[~problem.candidates[hubs]]]
    if p is not None and len(hubs) != p:
        violations.append(f"there are {len(hubs)} hubs, not p = {p}")
    return violations
