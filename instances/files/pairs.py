"""Long lists: an origin, a destination and one or more values on each row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from instances.errors import InputError
from instances.files.grid import Grid
from instances.files.spelling import BLANK
from instances.files.squares import checked_amounts, missing_hint
from instances.files.table import Table, Wanted, whole_numbers
from instances.limits import MAX_NODES, check_node_count
from instances.names import name_key, quoted, tidy_name


@dataclass
class PairList:
    body: Grid
    origin: int
    destination: int
    columns: dict[str, int]  # the value columns by heading, or by number where they have none
    is_headed: bool

    @cached_property
    def _nodes(self) -> tuple[list[str], np.ndarray]:
        """The nodes' names, and each row's origin and destination as positions among them."""
        ends = self.body.part(columns=[self.origin, self.destination])
        ends.refuse_first(ends.kind == BLANK)
        spelled = [_labels(ends, end) for end in (0, 1)]
        distinct = dict.fromkeys(spelled[0]) | dict.fromkeys(spelled[1])
        if len(distinct) > 10 * MAX_NODES:
            check_node_count(len(distinct), self.body.source)
        by_key: dict[str, str] = {}
        for label in distinct:
            by_key.setdefault(name_key(label), tidy_name(label))
        check_node_count(len(by_key), self.body.source)
        keys = list(by_key)
        if whole_numbers(keys):
            keys.sort(key=int)
        elif self._starts_with_destinations(spelled, len(keys)):
            keys = list(dict.fromkeys(map(name_key, [spelled[1][0], *distinct])))
        position = {key: index for index, key in enumerate(keys)}
        of_label = {label: position[name_key(label)] for label in distinct}
        pairs = np.array([np.fromiter(map(of_label.__getitem__, end), np.int32) for end in spelled])
        return [by_key[key] for key in keys], pairs

    @staticmethod
    def _starts_with_destinations(spelled: list[list[object]], size: int) -> bool:
        """A lower triangle without its diagonal never has its first node as an origin."""
        is_triangle = len(spelled[0]) == size * (size - 1) // 2
        return is_triangle and name_key(spelled[1][0]) not in map(name_key, set(spelled[0]))

    def table(self, heading: str, wanted: Wanted) -> Table:
        names, (origins, destinations) = self._nodes
        size = len(names)
        column = self.body.part(columns=[self.columns[heading]])
        self._refuse_repeats(origins.astype(np.int64) * size + destinations)
        amounts = checked_amounts(column, (origins == destinations)[:, None], wanted)[:, 0]
        given = np.eye(size, dtype=bool)
        given[origins, destinations] = True
        values = np.zeros((size, size))
        values[origins, destinations] = amounts
        layout, notes = "list of pairs", list(self.body.notes)
        if wanted.missing_is_zero:
            notes.append(f"{size * size - given.sum():,} pairs left out have no flow")
        elif wanted.size and size < wanted.size:
            raise InputError(
                f"{self.body.place(self.body.height - 1, self.origin)}: the list ends after "
                f"{size} of the network's {wanted.size} nodes{missing_hint(wanted)}"
            )
        elif not given.all():
            if (given & given.T).sum() == size:
                layout += ", each given once for both directions"
                values, given = np.where(given, values, values.T), given | given.T
            self._refuse_absent(given, wanted)
        in_turn = (np.diff(origins) >= 0).all() or (np.diff(destinations) >= 0).all()
        ordered = bool(whole_numbers(names)) or (bool(in_turn) and not wanted.missing_is_zero)
        source = self.body.source
        if len(self.columns) > 1:
            source += f", column {quoted(heading) if self.is_headed else heading}"
        partial = wanted.missing_is_zero
        return Table(source, layout, values, self._place, [names], ordered, partial, notes)

    def _place(self, node: int) -> str:
        row, end = divmod(int(np.equal(self._nodes[1].T, node).argmax()), 2)
        return self.body.place(row, (self.origin, self.destination)[end])

    def _pair(self, origin: int, destination: int) -> str:
        names = self._nodes[0]
        return f"{quoted(names[origin])} to {quoted(names[destination])}"

    def _refuse_repeats(self, pairs: np.ndarray) -> None:
        order = np.argsort(pairs, kind="stable")
        repeated = order[1:][np.diff(pairs[order]) == 0]
        if len(repeated):
            row = int(repeated.min())
            earlier = self.body.row_numbers[(pairs == pairs[row]).argmax()]
            raise InputError(
                f"{self.body.place(row, self.origin)}: duplicate pair "
                f"{self._pair(*self._nodes[1][:, row])}, first given in row {earlier}"
            )

    def _refuse_absent(self, given: np.ndarray, wanted: Wanted) -> None:
        if given.all():
            return
        # The node with the fewest rows is the likeliest to be misspelt.
        node = int((given.sum(axis=0) + given.sum(axis=1)).argmin())
        outward = not given[node].all()
        pair = (node, given[node].argmin()) if outward else (given[:, node].argmin(), node)
        raise InputError(
            f"{self._place(node)}: the {wanted.role} from {self._pair(*map(int, pair))} is missing "
            f"(pairs without a row: {given.size - given.sum():,}){missing_hint(wanted)}"
        )


def _labels(ends: Grid, end: int) -> list[object]:
    labels = ends.cells[:, end].tolist()
    if "" in labels:  # a workbook's numbers have no text
        return [
            text or value for text, value in zip(labels, ends.values[:, end].tolist(), strict=True)
        ]
    return labels
