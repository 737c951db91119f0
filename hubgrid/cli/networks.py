"""List the built-in networks, or show how one is understood."""

import argparse
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from hubgrid.cli.network_options import add_network_options, file_options_from
from instances import checked_options, counted, listed, option_hint, printable

if TYPE_CHECKING:
    import numpy as np

    from instances import Network

_NAMES_SHOWN = 30


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network", nargs="?", metavar="NETWORK", help="a built-in name, folder, workbook or file"
    )
    parser.add_argument("--n", type=int, help="the number of nodes")
    add_network_options(parser)


def execute(args: argparse.Namespace) -> int:
    from instances import load_with_account

    options = checked_options(file_options_from(args))
    if args.network is None and not options:
        lines = list(_catalogue())
    else:
        network, origins, cautions = load_with_account(args.network, args.n, **options)
        lines = [*_account(network, origins), *(("warning", caution) for caution in cautions)]
    width = max(len(printable(heading)) for heading, _ in lines)
    for heading, text in lines:
        print(f"{printable(heading):<{width}}  {printable(text)}".rstrip())
    return 0


def _catalogue() -> Iterator[tuple[str, str]]:
    from instances import BUILTIN, unfetched

    for name, about in BUILTIN.items():
        absent = unfetched(name)
        yield name, about + (f" [needs `hubgrid fetch {name}`]" if absent else "")
    yield "PATH", "your own folder, workbook or text file; `hubgrid networks PATH` checks it"


def _account(network: "Network", origins: dict[str, str]) -> Iterator[tuple[str, str]]:
    more = f", and {network.n - _NAMES_SHOWN:,} more" if network.n > _NAMES_SHOWN else ""
    yield "network", network.name
    yield "size", f"{network.n} nodes"
    yield "names", ", ".join(network.names[:_NAMES_SHOWN]) + more
    yield from origins.items()
    if not network.has_time:
        yield "time", "none given, so time is distance"
    if network.coordinates is not None:
        yield "coordinates", "latitude and longitude" if network.geographic else "planar"
    for heading, known in (("columns", network.columns), ("tables", network.tables)):
        if known:
            yield heading, ", ".join(known)
    if network.factors:
        yield "factors", ", ".join(f"{key} = {value:g}" for key, value in network.factors.items())
    for reason in network.unread.values():
        yield "not used", reason
    to_itself = network.flow.trace()
    within = f", of which {to_itself:,.10g} from nodes to themselves" if to_itself else ""
    yield "total flow", f"{network.flow.sum():,.10g}{within}"
    if idle := [network.names[node] for node in network.idle_nodes()]:
        advice = (
            "" if "source" in origins else f"; to leave them out, {option_hint('idle', 'drop')}"
        )
        yield "no flow", f"{counted(len(idle), 'node')}: {listed(idle)}{advice}"
    if closed := int((network.distance == math.inf).sum()):
        yield "no road", f"{counted(closed, 'pair')}, which no design may use as a leg"
    matrices = {"flow": network.flow, "distance": network.distance}
    if network.has_time:
        matrices["time"] = network.time
    for index, (role, matrix) in enumerate(matrices.items()):
        yield "" if index else "symmetry", f"{role} is {_symmetry(matrix, network.names)}"
    yield "triangle inequality", _triangle(network)


def _symmetry(matrix: "np.ndarray", names: tuple[str, ...]) -> str:
    import numpy as np

    gaps = np.subtract(matrix, matrix.T, where=matrix != matrix.T, out=np.zeros(matrix.shape))
    if gaps.max() <= 1e-12 * matrix[np.isfinite(matrix)].max():
        return "symmetric"
    i, j = divmod(int(gaps.argmax()), len(names))
    return (
        f"asymmetric, most of all from {names[i]} to {names[j]}: "
        f"{matrix[i, j]:,.10g} there, {matrix[j, i]:,.10g} back"
    )


def _triangle(network: "Network") -> str:
    from instances import worst_breach

    breach = worst_breach(network.distance)
    if breach is None:
        return "holds"
    origin, via, destination = (network.names[node] for node in breach[:3])
    return (
        f"worst breach: {origin} to {destination} is {breach.direct:,.10g}, "
        f"but {breach.detour:,.10g} by way of {via}"
    )
