"""A design as it is stored, and as arrays with a row for each flow that passes through hubs."""

from typing import Any, NamedTuple

import numpy as np

from hubtasks.problem import Design

EMERGENCY = -1
"""The emergency carrier, as a member of a chain."""
NO_CHAINS = -1
LONGEST_CHAIN = 3


class MalformedDesignError(ValueError):
    """The design cannot be read, so it has no cost."""


class DesignArrays(NamedTuple):
    """A design in the form that the evaluator works on."""

    hub_of: np.ndarray
    fortified: np.ndarray
    """True or false for each node."""
    direct: np.ndarray
    """True or false for each pair; symmetric."""
    flows: np.ndarray
    """A row (origin, destination) for each flow that has chains."""
    chains: np.ndarray
    """chains[flow, end, place], where a short chain repeats its last member."""


def as_design(arrays: DesignArrays) -> Design:
    """The design as it is stored: plain lists, with each distinct pair of chains once."""
    n = len(arrays.hub_of)
    distinct, index = _distinct_rows(arrays.chains.reshape(-1, 2 * LONGEST_CHAIN))
    chains_of = np.full((n, n), NO_CHAINS)
    chains_of[tuple(arrays.flows.T)] = index
    return {
        "hub_of": arrays.hub_of.tolist(),
        "fortified": np.flatnonzero(arrays.fortified).tolist(),
        "direct": [np.flatnonzero(row).tolist() for row in np.triu(arrays.direct)],
        "chains": [
            [list(dict.fromkeys(chain)) for chain in ends]
            for ends in distinct.reshape(-1, 2, LONGEST_CHAIN).tolist()
        ],
        "chains_of": chains_of.tolist(),
    }


def as_arrays(design: Design, n: int) -> DesignArrays:
    """Read a stored design, whose `hub_of` is known to be sound."""
    fortified = fortified_in(design, n)
    rule = f"direct must hold a list of node indices for each of the {n} nodes"
    direct = np.zeros((n, n), dtype=bool)
    for node, partners in enumerate(_items(design.get("direct"), rule, n)):
        direct[node, _indices(partners, 0, n, rule)] = True

    rule = "chains must list pairs of chains"
    listed = [_items(ends, rule, 2) for ends in _items(design.get("chains"), rule)]
    distinct = _padded([chain for ends in listed for chain in ends], n)

    rule = f"chains_of must be {n} × {n} indices into chains, or {NO_CHAINS}"
    rows = [_items(row, rule, n) for row in _items(design.get("chains_of"), rule, n)]
    chains_of = np.array([_indices(row, NO_CHAINS, len(listed), rule) for row in rows])
    chained = chains_of != NO_CHAINS
    chains = distinct.reshape(-1, 2, LONGEST_CHAIN)[chains_of[chained]]
    hub_of = np.asarray(design["hub_of"])
    return DesignArrays(hub_of, fortified, direct | direct.T, np.argwhere(chained), chains)


def fortified_in(design: Design, n: int) -> np.ndarray:
    """True or false for each node."""
    nodes = _indices(design.get("fortified"), 0, n, "fortified must list node indices")
    return np.isin(np.arange(n), nodes)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As np.unique(axis=0), which is far slower."""
    order = np.lexsort(rows.T[::-1])
    first = np.ones(len(rows), dtype=bool)
    first[1:] = np.diff(rows[order], axis=0).any(axis=1)
    index = np.empty(len(rows), dtype=int)
    index[order] = np.cumsum(first) - 1
    return rows[order[first]], index


def _padded(chains: list[Any], n: int) -> np.ndarray:
    """A row for each chain, in which a short one repeats its last member."""
    rule = f"a chain must list 1 to {LONGEST_CHAIN} distinct members"
    lengths = np.array([len(_items(chain, rule)) for chain in chains], dtype=int)[:, None]
    members = _indices([member for chain in chains for member in chain], EMERGENCY, n, rule)
    if ((lengths < 1) | (lengths > LONGEST_CHAIN)).any():
        raise MalformedDesignError(rule)
    starts = lengths.cumsum(axis=0) - lengths
    rows: np.ndarray = members[starts + np.minimum(np.arange(LONGEST_CHAIN), lengths - 1)]
    if (np.count_nonzero(np.diff(np.sort(rows)), axis=1, keepdims=True) < lengths - 1).any():
        raise MalformedDesignError(rule)
    return rows


def _items(value: Any, rule: str, count: int | None = None) -> Any:
    listed = isinstance(value, (list, tuple)) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if not listed or count not in (None, len(value)):
        raise MalformedDesignError(rule)
    return value


def _indices(value: Any, lowest: int, beyond: int, rule: str) -> np.ndarray:
    try:
        array = np.asarray(_items(value, rule))
    except ValueError:
        raise MalformedDesignError(rule) from None
    if array.shape == (0,):
        return array.astype(int)
    whole = array.ndim == 1 and array.dtype.kind in "iu"
    if not whole or array.min() < lowest or array.max() >= beyond:
        raise MalformedDesignError(rule)
    return array
