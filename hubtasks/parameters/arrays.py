"""Kinds of parameter that hold a number for each node, pair, vehicle or commodity."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hubtasks.parameters.parameter import Kind, refusal
from hubtasks.parameters.scalars import Number
from instances.errors import InputError
from instances.names import name_key
from instances.network import Network


@dataclass(frozen=True)
class Numbers(Kind):
    """One number or an array of `rank` dimensions. With `flags`, the entries are true or false.

    It resolves to an array of no dimensions or of `rank`; the model knows the length: see `fit`.
    """

    each: Number = field(default_factory=Number)
    rank: int = 1
    flags: bool = False

    def check(self, name: str, value: Any) -> Any:
        return self._array(name, value).tolist()

    def resolve(self, name: str, value: Any, network: Network) -> np.ndarray:
        return self._array(name, value)

    def _array(self, name: str, value: Any) -> np.ndarray:
        entry = "true or false" if self.flags else self.each.expected
        expected = f"{entry}, or a {'list' if self.rank == 1 else 'matrix'} of them"
        try:
            array = np.asarray(value)
        except ValueError:
            raise refusal(name, expected + " with rows of one length", value) from None
        allowed_types = "biuf" if self.flags else "iuf"
        if array.dtype.kind not in allowed_types or array.ndim not in (0, self.rank):
            raise refusal(name, expected, value)
        if array.size == 0:
            raise refusal(name, expected, value)
        good = np.isin(array, (0, 1)) if self.flags else self.each.admits(array)
        if not np.all(good):
            place = np.unravel_index(np.argmin(good), array.shape)
            raise refusal(name + "".join(f"[{i}]" for i in place), entry, array[place].item())
        return np.array(array, dtype=bool if self.flags else float, order="C")


def fit(name: str, array: np.ndarray, shape: tuple[int, ...], one_for: str) -> np.ndarray:
    """The array at `shape`, with one number standing for all."""
    if array.ndim == 0:
        return np.full(shape, array)
    if array.shape != shape:
        wanted, given = (" × ".join(map(str, sizes)) for sizes in (shape, array.shape))
        raise InputError(f"{name} needs {wanted} values, one for each {one_for}, not {given}.")
    return array


@dataclass(frozen=True)
class PerNode(Numbers):
    """One number, a list, or the name of a column in the network's files."""

    def check(self, name: str, value: Any) -> Any:
        return value if isinstance(value, str) else super().check(name, value)

    def resolve(self, name: str, value: Any, network: Network) -> np.ndarray:
        if isinstance(value, str):
            try:
                value = network.lookup(value)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        array = self._array(name, _in_node_order(name, value, network))
        return fit(name, array, (network.n,) * self.rank, "node" if self.rank == 1 else "pair")


@dataclass(frozen=True)
class PerPair(PerNode):
    """One number, a matrix, or the name of a table in the network's files."""

    rank: int = 2


class NodeSet(Kind):
    """Nodes by name or 0-based index, a true or false for each node, or such a column's name."""

    scalar = False

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            return value
        expected = "a list of node names or 0-based indices"
        if not hasattr(value, "__len__") or isinstance(value, Mapping) or len(value) == 0:
            raise refusal(name, expected, value)
        members = [item.item() if isinstance(item, np.generic) else item for item in value]
        if not all(isinstance(member, str | int) for member in members):
            raise refusal(name, expected, value)
        return members

    def resolve(self, name: str, value: Any, network: Network) -> np.ndarray:
        members = self.check(name, value)
        if isinstance(members, str) or all(isinstance(member, bool) for member in members):
            return PerNode(flags=True).resolve(name, value, network)
        chosen = np.zeros(network.n, dtype=bool)
        chosen[[_node_index(name, member, network) for member in members]] = True
        return chosen


def _node_index(name: str, node: str | int, network: Network) -> int:
    if isinstance(node, str):
        if node in network.names:
            return network.names.index(node)
        alike = [i for i, known in enumerate(network.names) if name_key(known) == name_key(node)]
        if len(alike) != 1:
            raise InputError(f"{name}: the network has no node named {node!r}.")
        return alike[0]
    if isinstance(node, bool) or not 0 <= node < network.n:
        raise InputError(f"{name}: {node} is not a node index from 0 to {network.n - 1}.")
    return node


def _in_node_order(name: str, value: Any, network: Network) -> Any:
    """A pandas Series or DataFrame is matched by its labels, never by position."""
    if not hasattr(value, "axes"):
        return value
    array = np.asarray(value)
    for axis, labels in enumerate(value.axes):
        position = {str(label): index for index, label in enumerate(labels)}
        if len(labels) == network.n and set(position) == set(network.names):
            array = array.take([position[node] for node in network.names], axis)
        elif list(labels) != list(range(len(labels))):
            raise InputError(f"{name}: its labels are not the network's node names.")
    return array
