"""One model on one network with all its parameters settled, and the judge of its designs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instances.network import Network

Design = dict[str, Any]
"""Everything decided: always `hub_of`, and `hubs` unless those are the values of `hub_of`."""


@dataclass(frozen=True)
class Evaluation:
    objective: float
    terms: dict[str, float] = field(default_factory=dict)
    violations: list[str] = field(default_factory=list)

    @property
    def feasible(self) -> bool:
        return not self.violations


class Problem(ABC):
    """`values` holds every parameter, resolved; one whose default is derived arrives as None."""

    sense = "min"

    def __init__(self, network: Network, values: Mapping[str, Any]) -> None:
        self.network = network
        self.n = network.n
        self.candidates: np.ndarray = (
            np.ones(self.n, dtype=bool) if values["candidates"] is None else values["candidates"]
        )
        self.derived: dict[str, Any] = {}
        """Small defaults worked out for this network, by parameter name, for the record."""

    @abstractmethod
    def evaluate(self, design: Design) -> Evaluation:
        """Score a design, given as arrays or plain lists, and name each constraint it breaks."""

    def obstacle(self) -> str | None:
        """A limit that provably no design can meet, where one is evident at little cost."""
        return None
