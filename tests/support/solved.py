"""Stores of really solved cells, made in this process without Prefect or Dask."""

import itertools

import numpy as np

from flows.cells import FAILED, SKIPPED, TRACE_POINTS, VARIABLES, cell_of, cell_without_result
from hubtasks.solving import solve
from instances.errors import NotApplicableError
from instances.loading import load_network
from store.spec import GroupSpec, StoredNetwork
from store.writer import StoreWriter

ONE_CELL = {"network": ["random"], "method": ["ga"], "n": [6], "seed": [0]}


def cube_spec(model="median", settings=None, **axes):
    axes = ONE_CELL | axes
    networks = []
    for n in axes["n"]:
        network = load_network("random", n)
        where = {"network": "random", "n": n}
        networks.append(
            StoredNetwork(where, network.fingerprint, network.describe(), network.to_arrays)
        )
    lengths = {"node": max(axes["n"]), "trace": TRACE_POINTS}
    return GroupSpec(
        model, axes, VARIABLES, lengths, settings or {}, {}, networks, {"sense": "min"}, (FAILED,)
    )


def write_cells(path, spec, cells):
    """`cells` maps flat indices to the values of each."""
    with StoreWriter(path, {"name": "trial"}) as writer:
        columns = {name: [cell.get(name) for cell in cells.values()] for name in VARIABLES}
        writer.declare([spec])[spec.name].write(list(cells), columns)
    return path


def solve_into(path, spec):
    with StoreWriter(path) as writer:
        pending = np.flatnonzero(writer.declare([spec])[spec.name].status() == 0)
    grid = list(itertools.product(*spec.axes.values()))
    return write_cells(path, spec, {index: _solved(spec, grid[index]) for index in pending})


def _solved(spec, labels):
    settings = dict(spec.settings) | dict(zip(spec.axes, labels, strict=True))
    network = load_network(settings.pop("network"), settings.pop("n"))
    try:
        return cell_of(solve(spec.name, network, **settings), {})
    except NotApplicableError as error:
        return cell_without_result(SKIPPED, str(error))
