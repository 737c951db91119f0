"""Seeded networks of any size."""

import numpy as np

from instances.network import Network

DEFAULT_SIZE = 25
SIDE = 1000.0


def load(n: int | None, instance_seed: int) -> Network:
    """Uniform points on a square. A flow is the product of two nodes' sizes, give or take half.

    Only uniform draws and plain arithmetic are used, which give the same bits on every machine.
    """
    n = n or DEFAULT_SIZE
    generator = np.random.default_rng(instance_seed)
    nodes = generator.random((n, 3))
    size = 1 / (0.05 + 0.95 * nodes[:, 2])  # from 1 to 20, with few large nodes
    flow = size[:, None] * size * (0.5 + generator.random((n, n)))
    np.fill_diagonal(flow, 0)
    return Network(flow, coordinates=SIDE * nodes[:, :2], name="random")
