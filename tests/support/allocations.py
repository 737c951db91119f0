"""Every single allocation, for exhaustive search."""

from itertools import combinations, product

import numpy as np


def all_allocations(n, p, candidates=None):
    """An array with one `hub_of` a row."""
    rows = []
    for hubs in combinations(range(n) if candidates is None else sorted(candidates), p):
        rows += product(*[(i,) if i in hubs else hubs for i in range(n)])
    return np.array(rows, dtype=int).reshape(-1, n)
