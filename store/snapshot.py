"""A group as it stood at one moment, whatever is written afterwards."""

from collections.abc import Sequence

import numpy as np

from store.backends.base import Backend
from store.layout import Layout
from store.spec import PENDING, STATUS


class Snapshot:
    """The statuses are read at once, and the values when asked for.

    Values are written before their status, so a cell that is finished here has them all. The
    values of any other cell are hidden, and so are those of a cell that was retried since.
    """

    def __init__(self, backend: Backend, layout: Layout, retryable: Sequence[int] = ()) -> None:
        self.backend, self.layout, self._retryable = backend, layout, retryable
        self.status = layout.array(STATUS).read(backend)

    def read(
        self, name: str, picks: Sequence[np.ndarray] | None = None, if_retried: object = None
    ) -> np.ndarray:
        array = self.layout.array(name)
        picks = [np.arange(size) for size in array.shape] if picks is None else picks
        cells = picks[: self.status.ndim]
        status = self.status[np.ix_(*cells)]
        if name == STATUS:
            return status
        values = array.read(self.backend, picks)
        values[status == PENDING] = array.fill
        may_change = np.isin(status, self._retryable)
        if may_change.any():
            changed = may_change & (self.layout.array(STATUS).read(self.backend, cells) != status)
            values[changed] = array.fill if if_retried is None else if_retried
        return values
