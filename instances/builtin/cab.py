"""Airline passengers between 25 US cities (M. E. O'Kelly 1987)."""

import numpy as np

from instances.builtin.published import published_bytes
from instances.limits import check_size
from instances.network import Network

CITIES = (
    *("Atlanta", "Baltimore", "Boston", "Chicago", "Cincinnati", "Cleveland", "Dallas-Fort Worth"),
    *("Denver", "Detroit", "Houston", "Kansas City", "Los Angeles", "Memphis", "Miami"),
    *("Minneapolis", "New Orleans", "New York", "Philadelphia", "Phoenix", "Pittsburgh"),
    *("St. Louis", "San Francisco", "Seattle", "Tampa", "Washington"),
)


def load(n: int | None) -> Network:
    """The first n cities, with costs given per unit of the flow among them."""
    size = len(CITIES)
    n = n or size
    check_size("cab", n, size)
    numbers = np.array(published_bytes("cab/CAB25.txt").split()[1:], dtype=float)
    flow, distance = numbers.reshape(2, size, size)[:, :n, :n]
    factors = {"cost_scale": 1 / (flow.sum() or 1)}
    return Network(flow, distance, names=CITIES[:n], name="cab", factors=factors)
