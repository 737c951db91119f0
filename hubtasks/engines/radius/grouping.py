"""A search over which nodes share a hub, with the hubs' sites chosen last.

Neighbouring sites are nearly interchangeable, so a search that picks sites first refutes much the
same design over and over. Here one step speaks for all of a group's sites.
"""

from collections.abc import Iterator

import numpy as np

from hubtasks.clock import Clock
from hubtasks.engines.radius.groups import hardest_node, join, rule_out_sites
from hubtasks.engines.radius.times import Times

EFFORT = 3_000_000
"""Steps times the square of the hub count: with many hubs, clause learning does better."""
MOST_NODES = 150


class GaveUpError(Exception):
    """The search would be too long, or the time is up."""


class Grouping:
    """Seeks at most `most` hubs for the given nodes, with no route among them past the limit."""

    def __init__(
        self, times: Times, limit: float, allowed: np.ndarray, nodes: np.ndarray, clock: Clock
    ) -> None:
        self._n, self._nodes, self._limit, self._clock = len(allowed), nodes, limit, clock
        self._sites = np.flatnonzero(allowed[nodes].any(axis=0))
        table = np.ix_(nodes, self._sites)
        legs = np.array([times.collection[table], times.delivery[table]])
        self._legs = np.where(allowed[table], legs, np.inf)
        trunk = times.trunk[np.ix_(self._sites, self._sites)]
        symmetric = np.array_equal(*self._legs) and np.array_equal(trunk, trunk.T)
        self._trunks = np.array([trunk] if symmetric else [trunk, trunk.T])
        self._group_of = np.full(len(nodes), -1)
        self._steps = 0

    def solve(self, most: int) -> np.ndarray | None:
        """`hub_of`, with -1 for the other nodes; or None where there is no such design."""
        if len(self._nodes) > MOST_NODES:
            raise GaveUpError
        return self._search(np.zeros((2, 1, len(self._sites))), 0, most)

    def _search(self, radii: np.ndarray, used: int, most: int) -> np.ndarray | None:
        """`radii` has a row for each used group and, while there may be more, an empty one."""
        self._steps += 1
        if self._steps * most**2 > EFFORT or self._clock.expired:
            raise GaveUpError
        onward = rule_out_sites(radii, used, self._trunks, self._limit)
        if len(self._trunks) == 1:
            onward[1] = onward[0]
        live = radii[0, :used] < np.inf
        if not live.any(axis=1).all():
            return None
        if self._group_of.min() < 0:
            branches = self._with_one_more_node(radii, onward, used, most)
        elif live.sum() > used:
            branches = self._with_one_more_site(radii, live)
        else:
            return self._design(radii, live.argmax(axis=1))
        for branch in branches:
            if (hub_of := self._search(*branch, most)) is not None:
                return hub_of
        return None

    def _with_one_more_node(
        self, radii: np.ndarray, onward: np.ndarray, used: int, most: int
    ) -> Iterator[tuple[np.ndarray, int]]:
        node, sites_left = hardest_node(radii, onward, self._legs, self._group_of < 0, self._limit)
        for group in np.argsort(-sites_left)[: np.count_nonzero(sites_left)].tolist():
            needs_empty_row = group == used < most - 1
            branch = np.concatenate([radii, radii[:, -1:]], 1) if needs_empty_row else radii.copy()
            join(branch, group, self._legs, node, self._limit)
            self._group_of[node] = group
            yield branch, max(used, group + 1)
        self._group_of[node] = -1

    def _with_one_more_site(
        self, radii: np.ndarray, live: np.ndarray
    ) -> Iterator[tuple[np.ndarray, int]]:
        choices = live.sum(axis=1)
        group = np.where(choices > 1, choices, np.inf).argmin()
        for site in np.argsort(radii[:, group].sum(axis=0))[: choices[group]]:
            branch = radii.copy()
            branch[:, group] = np.inf
            branch[:, group, site] = radii[:, group, site]
            yield branch, len(live)

    def _design(self, radii: np.ndarray, sites: np.ndarray) -> np.ndarray | None:
        """The search allowed for rounding, so the routes are timed once more, as the judge does."""
        inward, outward = radii[:, np.arange(len(sites)), sites]
        routes = (inward[:, None] + outward) + self._trunks[0][np.ix_(sites, sites)]
        np.fill_diagonal(routes, 0)
        if routes.max() > self._limit:
            return None
        hub_of, hubs = np.full(self._n, -1, dtype=np.int32), self._sites[sites]
        hub_of[self._nodes] = hubs[self._group_of]
        hub_of[hubs] = hubs
        return hub_of
