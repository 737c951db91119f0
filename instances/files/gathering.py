"""The chosen sources, read as the tables of one network."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from instances.errors import InputError
from instances.files.choosing import Choice, Choices, plainest
from instances.files.classic import as_classic, check_usual_order, is_sized_pair, refuse_order
from instances.files.matching import share_their_border
from instances.files.matrix import read_matrix
from instances.files.nodes import Nodes, read_nodes
from instances.files.pairs import PairList
from instances.files.sources import Source
from instances.files.squares import square_values
from instances.files.table import Table, Wanted, is_count
from instances.files.vocabulary import role_of
from instances.geometry import euclidean
from instances.names import listed, name_key, quoted
from instances.options import table_hint

_UNCHECKED = "value"  # the role of a matrix that is not yet known to be flows or distances


@dataclass
class Gathered:
    options: Mapping[str, Any]
    nodes: Nodes | None = None
    matrices: dict[str, Table] = field(default_factory=dict)  # flow, distance and time
    factors: dict[str, float] = field(default_factory=dict)
    spare_columns: list[Choice] = field(default_factory=list)

    def wanted(self, role: str) -> Wanted:
        known = [self.nodes.table] if self.nodes else []
        known += [table for table in self.matrices.values() if not table.partial]
        return Wanted(
            role,
            known[0].size if known else None,
            missing_is_zero=role == "flow" and "missing" in self.options,
            clear_diagonal=role in ("distance", "time") and "diagonal" in self.options,
            known_keys=frozenset(name_key(n) for t in known for names in t.labels for n in names),
        )

    def read(self, role: str, choice: Choice) -> Table:
        """One matrix, from a list's column or from a source laid out as a matrix."""
        pairs = choice.source.pairs
        if pairs is None:
            return read_matrix(choice.source.grid, self.wanted(role))
        return pairs.table(self.heading(role, pairs, choice.column), self.wanted(role))

    def heading(self, role: str, pairs: PairList, column: str | None) -> str:
        headings, source = list(pairs.columns), pairs.body.source
        if column is not None:
            for heading in headings:
                if name_key(heading) == name_key(column):
                    return heading
            raise InputError(
                f"{source} has no column of values {quoted(column)}; it has {listed(headings)}"
            )
        if len(headings) == 2 and not pairs.is_headed and role in ("flow", "distance"):
            return self._unnamed_pair(pairs)[role]
        found = plainest(role, headings) or [h for h in headings if name_key(h) == name_key(role)]
        if len(headings) == 1 and not _contradicts(headings[0], role):
            return headings[0]
        if len(found) != 1:
            raise InputError(
                f"{source}: which column holds the {role}? It has {listed(headings)}; "
                f"{table_hint(role, 'FILE#COLUMN')}"
            )
        return found[0]

    def _unnamed_pair(self, pairs: PairList) -> dict[str, str]:
        if "first" not in self.options:
            lenient = Wanted(_UNCHECKED, missing_is_zero=True)
            values = (pairs.table(heading, lenient).values for heading in pairs.columns)
            first, second = (_both_ways(matrix) for matrix in values)
            check_usual_order(pairs.body.source, first, second)
        return dict(zip(self._order(), pairs.columns, strict=True))

    def _order(self) -> tuple[str, str]:
        swapped = self.options.get("first") == "distance"
        return ("distance", "flow") if swapped else ("flow", "distance")

    def add_whole(self, source: Source) -> Choice | None:
        """Take the tables of a classic layout. Any other single file is the source of the flows."""
        classic = as_classic(source.grid) if not _is_list(source) else None
        if classic is None:
            return Choice(source)
        self.nodes, self.factors = self.nodes or classic.nodes, classic.factors
        roles = self._order() if len(classic.matrices) == 2 else ("flow",)
        if len(roles) == 2 and "first" not in self.options:
            if not classic.is_headed:
                refuse_order(source.grid.source, "nothing says which of its two matrices is flow")
            # Both are read as flows, which may have anything on their diagonal.
            as_flow = replace(self.wanted("flow"), clear_diagonal="diagonal" in self.options)
            first, second = (square_values(m, as_flow, False)[0] for m in classic.matrices)
            check_usual_order(source.grid.source, first, second)
        for role, body in zip(roles, classic.matrices, strict=True):
            values, _ = square_values(body, self.wanted(role), may_grow=False)
            which = ("first", "second")[roles.index(role)]
            layout = f"{which} of two matrices" if len(roles) == 2 else "matrix in the AP layout"
            table = Table(source.grid.source, layout, values, body.place, notes=list(body.notes))
            self.matrices[role] = table
        # A table of nodes without coordinates leaves the distances to those of the AP layout.
        own, has_points = classic.nodes, self.nodes and self.nodes.coordinates is not None
        if own and own.coordinates is not None and not has_points:
            self.matrices["distance"] = replace(own.table, values=euclidean(own.coordinates))
        return None


def _is_list(source: Source) -> bool:
    """Two small matrices of whole numbers can look like a list, but not under their own size."""
    return not is_sized_pair(source.grid) and source.pairs is not None


def _both_ways(matrix: np.ndarray) -> np.ndarray:
    """A list that gives each pair once, made symmetric."""
    return (
        matrix if np.triu((matrix > 0) & (matrix.T > 0), 1).any() else np.maximum(matrix, matrix.T)
    )


def _contradicts(heading: str, role: str) -> bool:
    """A column headed `distance` is not taken for flows, nor one headed `flow` for distances."""
    found = role_of(heading)
    if not found or found[1] or found[0] == "nodes" or role not in ("flow", "distance", "time"):
        return False
    return (found[0] == "flow") != (role == "flow")


def gather(choices: Choices, options: Mapping[str, Any]) -> Gathered:
    gathered, roles = Gathered(options), dict(choices.roles)
    if nodes := roles.pop("nodes", None):
        gathered.nodes = read_nodes(nodes.source.grid, options.get("coordinates"))
    if choices.whole and (flow := gathered.add_whole(choices.whole)):
        roles.setdefault("flow", flow)
    listing = roles["flow"].source if "flow" in roles else None
    if listing and listing.pairs and len(listing.pairs.columns) > 1:
        gathered.spare_columns = _share_columns(listing, listing.pairs, roles, gathered)
    # Distances first: their zero diagonal shows how a triangle is to be read.
    for role in ("distance", "time", "flow"):
        if role in roles:
            gathered.matrices[role] = gathered.read(role, roles[role])
            if roles[role].source is not listing:
                roles[role].source.release()
    _reconsider_numbered_borders(gathered, roles)
    return gathered


def _reconsider_numbered_borders(gathered: Gathered, roles: dict[str, Choice]) -> None:
    """Beside a blank diagonal, a first row of numbers could be labels or values.

    The two tables together show which, and are read again at the size that they agree on.
    """
    distance, flow = gathered.matrices.get("distance"), gathered.matrices["flow"]
    if distance is None:
        return
    if distance.labels and is_count(distance.labels[0], False) and flow.size == distance.size + 1:
        size = flow.size
    elif share_their_border(flow, distance):
        size = flow.size - 1
    else:
        return
    border = frozenset(map(name_key, flow.values[0, 1:].tolist()))
    for role in [role for role in gathered.matrices if role in roles]:
        if gathered.matrices[role].size != size and not roles[role].source.pairs:
            wanted = replace(gathered.wanted(role), size=size, known_keys=border)
            gathered.matrices[role] = read_matrix(roles[role].source.grid, wanted)
    if share_their_border(gathered.matrices["flow"], gathered.matrices["distance"]):
        raise InputError(
            f"{flow.place(0)}: the first row and column are the same in {distance.source}; if "
            "they are node numbers, put a word such as `node` in the corner of both tables"
        )


def _share_columns(
    source: Source, pairs: PairList, roles: dict[str, Choice], gathered: Gathered
) -> list[Choice]:
    """Let a list of flows supply the distances and times too. Returns its other columns."""
    headings = list(pairs.columns)
    if not pairs.is_headed:
        if len(headings) == 2 and roles["flow"].column:
            other = [h for h in headings if h != roles["flow"].column]
            roles.setdefault("distance", Choice(source, other[0]))
        elif len(headings) == 2:
            roles.setdefault("distance", Choice(source))
        return []
    for role in ("distance", "time"):
        if plainest(role, headings):
            roles.setdefault(role, Choice(source))
    used = {
        gathered.heading(role, pairs, choice.column)
        for role, choice in roles.items()
        if choice.source is source
    }
    return [Choice(source, heading) for heading in headings if heading not in used]
