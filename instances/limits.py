"""Sizes beyond which input is refused before it is read."""

from instances.errors import InputError, NotApplicableError

MAX_NODES = 5_000
MAX_FILE_BYTES = 600 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_CELLS = 52_000_000  # two matrices of MAX_NODES, with their labels
MAX_TABLES = 500
MAX_PLACES = 1_000_000  # in a gazetteer or a road map, of which only some become nodes
MAX_LIST_BYTES = 4 * 2**30  # a list of pairs is read a few rows at a time
MAX_LIST_ROWS = 30_000_000


def check_node_count(count: int, place: str, hint: str = "") -> None:
    if count > MAX_NODES:
        raise InputError(f"{place}: {count:,} nodes are beyond the limit of {MAX_NODES:,}{hint}")


def check_file_size(size: int, place: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{place}: {size >> 20:,} MiB is beyond the limit of {MAX_FILE_BYTES >> 20} MiB a file"
        )


def check_size(name: str, n: int, available: int) -> None:
    if n > available:
        raise NotApplicableError(f"n = {n} is beyond {name}, which has {available} nodes")
