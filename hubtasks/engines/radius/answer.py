"""The reply to "is there a design within this limit, with so many hubs?"."""

from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    hub_of: np.ndarray | None
    fewest: int
    """No design in the range asked about has fewer hubs. Past the range's end, there is none."""
