"""Mail between 200 Australia Post districts (A. T. Ernst and M. Krishnamoorthy 1996)."""

import numpy as np

from instances.builtin.published import published_bytes
from instances.errors import InputError, NotApplicableError
from instances.limits import check_size
from instances.network import Network

SIZE = 200
BANDS = 5
COLUMN_FILES = {
    "fixed_loose": "FcostL",
    "fixed_tight": "FcostT",
    "capacity_loose": "CapL",
    "capacity_tight": "CapT",
}
COLUMN_SIZES = (10, 20, 25, 40, 50, 100, 200)


def load(n: int | None) -> Network:
    n = n or SIZE
    check_size("ap", n, SIZE)
    if n % BANDS:
        raise NotApplicableError(f"ap comes in sizes that are multiples of {BANDS}, not n = {n}")
    numbers = np.array(published_bytes("ap/APdata200").split()[1:], dtype=float)
    points = numbers[: 2 * SIZE].reshape(SIZE, 2)
    flow = numbers[2 * SIZE : -4].reshape(SIZE, SIZE)
    _, collection, _, distribution = numbers[-4:]
    if n < SIZE:
        points, flow = _merged(points, flow, _boxes(points, n))
    factors = {"collection": collection, "distribution": distribution, "cost_scale": 0.001}
    network = Network(flow, coordinates=points, name="ap", factors=factors)
    _add_published_columns(network)
    return network


def _add_published_columns(network: Network) -> None:
    """Add the fixed costs and capacities of this size, or the reason why they cannot be had."""
    for column, stem in COLUMN_FILES.items():
        if network.n not in COLUMN_SIZES:
            sizes = ", ".join(map(str, COLUMN_SIZES))
            network.unpublished[column] = (
                f"ap's column {column} is published for n = {sizes}, not n = {network.n}"
            )
            continue
        try:
            content = published_bytes(f"ap/costs/{stem}.{network.n}")
            network.add_pinned_column(column, content.split())
        except InputError as error:
            network.unread[column] = f"ap's column {column} is not fetched yet. {error}"


def _boxes(points: np.ndarray, n: int) -> np.ndarray:
    """Each district's box: five bands from south to north, each cut from west to east."""
    x, y = points.T
    box_of = np.empty(len(points), dtype=int)
    per_band = n // BANDS
    for band_number, band in enumerate(np.split(np.lexsort((x, y)), BANDS)):
        eastward = band[np.lexsort((y[band], x[band]))]
        for box_number, members in enumerate(np.array_split(eastward, per_band)):
            box_of[members] = band_number * per_band + box_number
    return box_of


def _merged(
    points: np.ndarray, flow: np.ndarray, box_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sums are taken in index order, not by BLAS, so that every machine gets the same bits."""
    n = box_of.max() + 1
    weight = flow.sum(axis=0) + flow.sum(axis=1)
    moments = np.column_stack([np.bincount(box_of, weight * axis) for axis in points.T])
    box_flow = np.bincount((box_of[:, None] * n + box_of).ravel(), flow.ravel())
    return moments / np.bincount(box_of, weight)[:, None], box_flow.reshape(n, n)
