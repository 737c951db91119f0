"""A study, checked and ready to plan."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hubtasks.plugins import Plugins
from store.labels import Label
from store.selection import Box

CORE_AXES = ("network", "method", "n", "seed")


@dataclass(frozen=True)
class ModelStudy:
    """The part of a study that concerns one model."""

    name: str
    axes: dict[str, list[Label]]
    """The grid's axes that the model has, besides network, method and n."""
    given: dict[str, Any]
    """Its settings that the study fixes."""
    boxes: list[Box]
    """The grids that name it. Each has network, method, seed and all of `axes`, and maybe n."""


@dataclass(frozen=True)
class Study:
    """A checked study. Its axes are the union of those of its grids."""

    name: str
    folder: Path
    """Where relative paths start."""
    store: str
    models: list[ModelStudy]
    networks: dict[str, Any]
    """Each label of the network axis, with its [networks.NAME] table or its Network."""
    methods: list[str]
    sizes: list[int] | None
    """The n axis; None for each network at its own size."""
    plugins: Plugins = field(default_factory=Plugins)
    batch: int | None = None
    memory_limit: int | None = None
    cluster: dict[str, Any] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list)


def slug(name: str) -> str:
    """Lower-case letters, digits and dashes, as file names and Prefect's keys allow."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[^a-z0-9]+", "-", letters).strip("-")[:60] or "study"
