"""What the undecided sites can still add to each node's logit denominator."""

from typing import NamedTuple

import numpy as np

from hubtasks.models.queueing.market import Market

MOST_ENTRIES = 10_000_000


class Prospects(NamedTuple):
    """Indexed [first, count, node]: over any `count` of the sites from `first` on."""

    most_appeal: np.ndarray
    least_appeal: np.ndarray
    nearest: np.ndarray
    """[first, node]: the least remoteness of those sites."""


def table_entries(market: Market, p: int) -> int:
    return int(market.appeal.size) * (p + 1)


def prospects_of(market: Market, p: int) -> Prospects:
    sites, n = market.appeal.shape
    most, least = np.zeros((2, sites + 1, p + 1, n))
    least[sites, 1:] = np.inf
    nearest = np.full((sites + 1, n), np.inf)
    for first in reversed(range(sites)):
        appeal, rest = market.appeal[first], first + 1
        most[first, 1:] = np.maximum(most[rest, 1:], appeal + most[rest, :-1])
        least[first, 1:] = np.minimum(least[rest, 1:], appeal + least[rest, :-1])
        nearest[first] = np.minimum(nearest[rest], market.remoteness[first])
    return Prospects(most, least, nearest)
