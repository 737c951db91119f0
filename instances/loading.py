"""One way in to every network: a built-in name, or a path."""

import os
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

from instances.errors import InputError, NotApplicableError
from instances.limits import MAX_NODES
from instances.network import Network
from instances.options import checked_options

Source = str | os.PathLike[str] | None

BUILTIN = {
    "cab": "25 US cities with airline passenger flows (O'Kelly 1987); n up to 25",
    "ap": "Australia Post districts (Ernst and Krishnamoorthy 1996); n = 5, 10, ..., 200",
    "tr": "81 Turkish cities with times and fixed costs (Kara); n up to 81",
    "zetina": "large instances with fixed costs (Zetina et al.); n = 250, 300, ..., 500, 600, 650",
    "random": "points on a square with uneven flows, drawn from instance_seed; any n",
    "cities:XX": "the n largest cities of country XX, with gravity flows (GeoNames, CC BY 4.0)",
}


def is_builtin(source: object) -> bool:
    """Whether this is a built-in name. A folder of the same name is reached as `./cab`."""
    return isinstance(source, str) and (source in BUILTIN or source.startswith("cities:"))


def load_network(
    source: Source = None,
    n: int | None = None,
    *,
    instance_seed: int = 0,
    base: Source = None,
    **file_options: Any,
) -> Network:
    """A built-in network, or one read from files.

    Args:
        source: `cab`, `ap`, `tr`, `random`, `cities:XX`, or the path of a folder, workbook or text
            file. It may be left out where `flow` names a file.
        n: the number of nodes. Of a network in files, the first n are kept.
        instance_seed: the seed of `random`.
        base: the folder from which relative paths start, in place of the working directory.
        **file_options: `flow`, `distance`, `time`, `nodes` and `tables` name tables one by one;
            `pick`, `encoding`, `decimal`, `first`, `coordinates`, `missing` and `diagonal` settle
            what a file leaves open.
    """
    options = checked_options(file_options)
    n = checked_size(n)
    if is_builtin(source):
        if options:
            raise InputError(f"{source} is built in, and takes no option {next(iter(options))}")
        return _builtin(str(source), n, _whole_number("instance_seed", instance_seed, least=0))
    if source is not None and not isinstance(source, str | os.PathLike):
        raise InputError(f"a network is a built-in name or a path, not {type(source).__name__}")

    from instances.files.reading import read_network

    return first_nodes(read_network(source, options, Path(base or "")).network, n)


def default_size(source: Source = None, **file_options: Any) -> int:
    """The number of nodes that `load_network` gives when n is left out."""
    return load_network(source, **file_options).n


def checked_size(n: int | None) -> int | None:
    return None if n is None else _whole_number("n", n, least=1)


def first_nodes(network: Network, n: int | None) -> Network:
    if n is None or n == network.n:
        return network
    check_size(network.name, n, network.n)
    return network.subset(range(n))


def check_size(name: str, n: int, available: int) -> None:
    if n > available:
        raise NotApplicableError(f"n = {n} is beyond {name}, which has {available} nodes")


def _builtin(source: str, n: int | None, instance_seed: int) -> Network:
    if n is not None and n > MAX_NODES:
        raise NotApplicableError(f"n = {n} is beyond the limit of {MAX_NODES:,} nodes")
    family, _, country = source.partition(":")
    module = import_module(f"instances.builtin.{family}")
    if family == "cities":
        return module.load(country, n)
    return module.load(n, instance_seed) if family == "random" else module.load(n)


def _whole_number(key: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{key} must be a whole number of at least {least}, not {value!r}")
    return int(value)
