"""Where a cluster is, whatever kind it is."""

import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from instances.errors import InputError

if TYPE_CHECKING:
    from distributed import Security


class ClusterError(InputError):
    """The Dask cluster or the Prefect server cannot serve the study."""


@dataclass(frozen=True)
class Endpoint:
    """A scheduler's address, and what is known of its cluster."""

    address: str
    security: "Security | None" = field(default=None, repr=False)
    dashboard: str | None = None
    capacity: int = 0
    """The most slots that the cluster can grow to; 0 where that is not known."""
    patience: float | None = 60
    """Seconds to wait while there is no worker at all; None waits for ever."""


def redact(address: str) -> str:
    """An address without the credentials or query that it may carry."""
    return re.sub(r"(^|(?<=://))[^/]*@", "", address, count=1).partition("?")[0]
