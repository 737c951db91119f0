"""Sizes beyond which input is refused before it is read."""

from instances.errors import InputError

MAX_NODES = 5_000
MAX_FILE_BYTES = 600 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 52_000_000  # two matrices of MAX_NODES, with their labels
MAX_TABLES = 500


def check_node_count(count: int, place: str) -> None:
    if count > MAX_NODES:
        raise InputError(f"{place}: {count:,} nodes are beyond the limit of {MAX_NODES:,}")
