"""Large instances with fixed hub costs (C. A. Zetina, I. Contreras and S. Jayaswal)."""

import numpy as np

from instances.builtin.published import files_of, published_bytes
from instances.errors import NotApplicableError
from instances.network import Network

PATH_BY_SIZE = {
    int(file.path.removeprefix("zetina/")[:3]): file.path for file in files_of("zetina")
}
COST_SCALE = 0.005  # the authors' solver applies it; their files do not hold it


def load(n: int | None) -> Network:
    """The instance of n nodes. Each size is a network of its own, not a part of a larger one."""
    n = n or min(PATH_BY_SIZE)
    if n not in PATH_BY_SIZE:
        sizes = ", ".join(map(str, PATH_BY_SIZE))
        raise NotApplicableError(f"zetina comes in the sizes {sizes}, not n = {n}")
    numbers = np.array(published_bytes(PATH_BY_SIZE[n]).split()[1:], dtype=float)
    points, flow, settings, fixed_cost = np.split(numbers, np.cumsum([2 * n, n * n, 4]))
    _, collection, _, distribution = settings
    return Network(
        flow.reshape(n, n),
        coordinates=points.reshape(n, 2),
        name="zetina",
        factors={"collection": collection, "distribution": distribution, "cost_scale": COST_SCALE},
        columns={"fixed_cost": fixed_cost},
    )
