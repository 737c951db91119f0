"""What follows from the assignments still allowed."""

import numpy as np


def implied(allowed: np.ndarray, p: int) -> np.ndarray | None:
    """`allowed` without the assignments that no design can use, or None if no design is left."""
    allowed = allowed.copy()
    while True:
        count = np.count_nonzero(allowed)
        possible = allowed.diagonal().copy()
        allowed &= possible
        choices = allowed.sum(axis=1)
        if not choices.all() or possible.sum() < p:
            return None
        certain = possible if possible.sum() == p else allowed[choices == 1].any(axis=0)
        if certain.sum() > p:
            return None
        if certain.sum() == p:
            allowed &= certain
        allowed[certain] = False
        allowed[certain, certain] = True
        if np.count_nonzero(allowed) == count:
            return allowed
