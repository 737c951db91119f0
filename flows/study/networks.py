"""A study's networks: naming them, and loading each at the sizes of the grid."""

import logging
import pickle
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from flows.study.axes import axis_values
from flows.study.keys import refuse_unknown, table_at
from instances import (
    FILE_OPTIONS,
    InputError,
    Network,
    checked_options,
    first_nodes,
    is_builtin,
    load_network,
    load_with_account,
    printable,
)

NETWORKS_KEPT = 16


def network_sources(axis: object, tables: Mapping[str, Any]) -> dict[str, Any]:
    """For each label of the network axis, a Network or a table of `path` and file options."""
    defined = {name: _defined(name, table) for name, table in tables.items()}
    written = list(axis) if isinstance(axis, list) else [axis]
    for place, value in enumerate(written):
        if isinstance(value, Network):
            if defined.setdefault(value.name, value) is not value:
                raise InputError(f"grid.network has two networks named {value.name!r}.")
            written[place] = value.name
    sources = {}
    for label in axis_values("network", written):
        if not isinstance(label, str) or not label.strip():
            raise InputError(f"grid.network takes names and paths, not {label!r}.")
        sources[label] = defined.get(label, {"path": label})
    return sources


def _defined(name: str, table: object) -> Any:
    if isinstance(table, Network):
        return table
    where = f"networks.{name}"
    if is_builtin(name):
        raise InputError(f"[{where}] takes the name of a built-in network: choose another.")
    options = table_at(where, table)
    refuse_unknown(options, ["path", *FILE_OPTIONS], f"[{where}]")
    if not isinstance(options.get("path", options.get("flow")), str):
        raise InputError(f"[{where}] needs a path, or a file for flow, as text.")
    try:
        checked_options({key: value for key, value in options.items() if key != "path"})
    except InputError as error:
        raise InputError(f"[{where}]: {error}") from None
    return options


class Pick(NamedTuple):
    """The labels that pick one network."""

    network: str
    n: int
    instance_seed: int


class Networks:
    """Each file is read once, so that editing it mid-run cannot mix two networks."""

    def __init__(self, sources: Mapping[str, Any], folder: Path) -> None:
        self._sources, self._folder = sources, folder
        self._whole: dict[str, Network] = {}
        self._fingerprints: dict[Pick, str] = {}
        self._load = lru_cache(NETWORKS_KEPT)(self._read)
        self.pickled = lru_cache(NETWORKS_KEPT)(lambda pick: pickle.dumps(self.get(pick)))

    def is_seeded(self, label: str) -> bool:
        return self._builtin(label) == "random"

    def own_size(self, label: str) -> int:
        builtin = self._builtin(label)
        return (load_network(builtin) if builtin else self._from_files(label)).n

    def get(self, pick: Pick) -> Network:
        """Raises NotApplicableError for a size that the network does not have."""
        return self._load(pick if self.is_seeded(pick.network) else pick._replace(instance_seed=0))

    def fingerprint(self, pick: Pick) -> str:
        if pick not in self._fingerprints:
            self._fingerprints[pick] = self.get(pick).fingerprint
        return self._fingerprints[pick]

    def _builtin(self, label: str) -> str | None:
        source = self._sources[label]
        plain = isinstance(source, dict) and source.keys() == {"path"}
        return source["path"] if plain and is_builtin(source["path"]) else None

    def _read(self, pick: Pick) -> Network:
        if builtin := self._builtin(pick.network):
            return load_network(builtin, pick.n, instance_seed=pick.instance_seed)
        return first_nodes(self._from_files(pick.network), pick.n)

    def _from_files(self, label: str) -> Network:
        source = self._sources[label]
        if isinstance(source, Network):
            return source
        if label not in self._whole:
            options = dict(source)
            path = options.pop("path", None)
            self._whole[label], _, cautions = load_with_account(path, base=self._folder, **options)
            for caution in cautions:
                logging.getLogger("hubgrid").warning("Network %s: %s", label, printable(caution))
        return self._whole[label]
