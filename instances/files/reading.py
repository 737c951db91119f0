"""A network from users' files, with an account of how each table was understood."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from instances.errors import InputError
from instances.files.choosing import Choice, choose
from instances.files.gathering import Gathered, gather
from instances.files.grid import Grid
from instances.files.matching import Roster, roster_of
from instances.files.nodes import Nodes, read_nodes
from instances.files.sources import Shelf, exists, suggestion
from instances.files.spelling import BLANK, NUMBER
from instances.files.table import Table
from instances.loading import BUILTIN, Source
from instances.names import identifier
from instances.network import Network
from instances.options import option_hint


@dataclass
class Reading:
    network: Network
    origins: dict[str, str]  # each table's file and layout


def read_network(source: Source, options: Mapping[str, Any], base: Path) -> Reading:
    shelf = Shelf(base, options)
    path = None if source is None else shelf.path(source)
    if path is not None and (source == "" or not exists(path)):
        hint = suggestion(str(source).lower(), list(BUILTIN)) or f" ({', '.join(BUILTIN)})"
        raise InputError(
            f"{path if source else repr('')} is no file, folder or built-in network{hint}"
        )
    choices = choose(path, shelf)
    gathered = gather(choices, options)
    nodes, matrices = gathered.nodes, gathered.matrices
    _check_distances(gathered)
    main = {role: matrices[role] for role in ("flow", "distance", "time") if role in matrices}
    roster = roster_of([*([nodes.table] if nodes else []), *main.values()])
    arranged = {role: roster.arranged(table) for role, table in main.items()}
    further = _Further(roster, gathered)
    further.origins = {role: _origin(table) for role, table in main.items()}
    points = further.add_nodes("nodes", nodes) if nodes else None
    if nodes and "distance" not in main:
        kind = "great-circle kilometres" if nodes.geographic else "straight lines on a plane"
        further.origins["distance"] = f"{kind}, from the coordinates in {nodes.table.source}"
    for name, choice in choices.tables.items():
        further.add(name, choice)
    for choice in (*gathered.spare_columns, *map(Choice, choices.spare)):
        further.add_if_readable(identifier(choice.column or choice.source.label), choice)
    network = Network(
        arranged["flow"],
        arranged.get("distance"),
        arranged.get("time"),
        roster.names,
        points,
        name=(path.resolve() if path else Path(options["flow"])).stem,
        geographic=bool(nodes and nodes.geographic),
        factors=gathered.factors,
        columns=further.columns,
        tables=further.tables,
    )
    network.unread = further.unread
    return Reading(network, further.origins)


def _check_distances(gathered: Gathered) -> None:
    has_coordinates = gathered.nodes is not None and gathered.nodes.coordinates is not None
    if "distance" not in gathered.matrices and not has_coordinates:
        flow = gathered.matrices["flow"]
        raise InputError(
            f"{flow.source} is read as flows, but there are no distances or coordinates with it; "
            f"{option_hint('distance', 'TABLE')}, or --nodes with coordinates"
        )


def _origin(table: Table) -> str:
    return "; ".join([f"{table.source}: {table.layout}", *dict.fromkeys(table.notes)])


@dataclass
class _Further:
    """The per-node columns and per-pair tables that parameters can name."""

    roster: Roster
    gathered: Gathered
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    tables: dict[str, np.ndarray] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)

    def add_nodes(self, name: str, nodes: Nodes) -> np.ndarray | None:
        """Keep the table's columns, and return its coordinates."""
        order = self.roster.positions(nodes.table)
        self.columns = {key: values[order] for key, values in nodes.columns.items()} | self.columns
        self.origins[name] = _origin(nodes.table)
        return None if nodes.coordinates is None else nodes.coordinates[order]

    def add(self, name: str, choice: Choice) -> None:
        if name in (*self.origins, *self.columns):
            raise InputError(f"{choice.source.grid.source}: the name {name} is already taken")
        grid = choice.source.grid
        numbers = grid.count(NUMBER)
        if numbers.sum() < 2 <= self.roster.size:
            raise InputError(
                f"{grid.source} holds {'one number' if numbers.any() else 'no numbers'}"
            )
        if choice.source.pairs is None and self._is_per_node(grid):
            if np.count_nonzero(numbers) == 1:
                grid = grid.part((grid.kind != BLANK).sum(axis=1) >= numbers.max()).transposed()
            nodes = read_nodes(grid, None, name)
            if not nodes.columns:
                raise InputError(f"{grid.source} has no column of values")
            self.add_nodes(name, nodes)
        else:
            table = self.gathered.read(name, choice)
            self.tables[name] = self.roster.arranged(table)
            self.origins[name] = _origin(table)

    def _is_per_node(self, grid: Grid) -> bool:
        numbers = grid.count(NUMBER)
        return np.count_nonzero(numbers) == 1 or numbers.max() < max(2, self.roster.size - 1)

    def add_if_readable(self, name: str, choice: Choice) -> None:
        """A folder also holds notes and results, whose faults matter only if they are named."""
        try:
            self.add(name, choice)
        except InputError as error:
            self.unread[name] = str(error)
        if choice.column is None:
            choice.source.release()
