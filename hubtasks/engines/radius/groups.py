"""Compiled reasoning about groups of nodes that share a hub whose site is still open.

`radii[0, group, site]` is the group's longest collection were its hub at that site, and
`radii[1, group, site]` its longest delivery. Both are infinite at a site that is ruled out.
`legs[:, node, site]` is the same for one node, and `trunks` is α·t and its transpose.
"""

import numpy as np

from hubtasks.compiled import kernel
from hubtasks.engines.radius.problem import ROUNDING


@kernel
def join(radii: np.ndarray, group: int, legs: np.ndarray, node: int, limit: float) -> None:
    for site in range(radii.shape[2]):
        inward, outward = legs[0, node, site], legs[1, node, site]
        if inward + radii[1, group, site] > limit or radii[0, group, site] + outward > limit:
            inward = outward = np.inf
        radii[0, group, site] = max(radii[0, group, site], inward)
        radii[1, group, site] = max(radii[1, group, site], outward)


@kernel
def rule_out_sites(radii: np.ndarray, used: int, trunks: np.ndarray, limit: float) -> np.ndarray:
    """Rule out each site from which another used group is out of reach at all its sites.

    Returns, shaped like `radii`, the least that a route to another group adds to a first leg.
    """
    _, groups, sites = radii.shape
    onward, quickest, changed = np.zeros(radii.shape), np.empty(sites), True
    while changed:
        changed = False
        for other in range(used):
            for way in range(len(trunks)):
                _quickest(radii[1 - way, other], trunks[len(trunks) - 1 - way], quickest)
                for group in range(groups):
                    for site in range(sites if group != other else 0):
                        onward[way, group, site] = max(onward[way, group, site], quickest[site])
                        if limit * (1 + ROUNDING) < radii[way, group, site] + quickest[site] and (
                            radii[way, group, site] < np.inf
                        ):
                            radii[0, group, site] = radii[1, group, site] = np.inf
                            changed = changed or group < used
    return onward


@kernel(fast=True)
def _quickest(last_legs: np.ndarray, trunk_into: np.ndarray, quickest: np.ndarray) -> None:
    """From each site, the least time to a group's farthest member, over that group's sites."""
    for site in range(len(quickest)):
        quickest[site] = np.inf
    for hub in range(len(last_legs)):
        last = last_legs[hub]
        for site in range(len(quickest) if last < np.inf else 0):
            time = trunk_into[hub, site] + last
            quickest[site] = time if time < quickest[site] else quickest[site]


@kernel
def hardest_node(
    radii: np.ndarray, onward: np.ndarray, legs: np.ndarray, waiting: np.ndarray, limit: float
) -> tuple[int, np.ndarray]:
    """The waiting node that fits the fewest groups, and how many sites it would leave to each."""
    _, groups, sites = radii.shape
    counts, loose = np.zeros((len(waiting), groups), np.int64), limit * (1 + ROUNDING)
    hardest, least = -1, np.inf
    for node in range(len(waiting)):
        ease = 0.0 if waiting[node] else np.inf
        for group in range(groups if waiting[node] else 0):
            count = 0
            for site in range(sites):
                after = max(onward[0, group, site], radii[1, group, site])
                before = max(onward[1, group, site], radii[0, group, site])
                count += max(legs[0, node, site] + after, before + legs[1, node, site]) <= loose
            counts[node, group] = count
            ease += count + (count > 0) * groups * sites
        if ease < least:
            hardest, least = node, ease
    return hardest, counts[hardest]
