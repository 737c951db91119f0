"""A small schema for the store's tests, whose values follow from each cell's labels."""

import itertools
import json
import math
import zlib

import numpy as np

from store.reader import StoreReader
from store.spec import GroupSpec, StoredNetwork, Variable
from store.writer import StoreWriter

DONE, FAILED = 1, 6
VARIABLES = {
    "status": Variable("int8", 0, attrs={"flag_values": [0, 1, 6]}),
    "value": Variable("float64", math.nan),
    "text": Variable("string", ""),
    "row": Variable("int16", -1, along="node"),
}


def network(label="ring", fingerprint="abc123"):
    arrays = {"flow": np.eye(3), "columns/Größe": np.array(["a", "β", ""])}
    return StoredNetwork({"network": label}, fingerprint, {"name": label}, lambda: arrays)


def make_spec(axes, settings=None, nodes=3, name="model", **more):
    return GroupSpec(
        name, axes, VARIABLES, {"node": nodes}, settings or {}, retryable=(FAILED,), **more
    )


def name_of(cell):
    return json.dumps(cell, sort_keys=True)


def value_of(text):
    return float(zlib.crc32(text.encode()))


def row_of(text):
    return [len(text), int(value_of(text)) % 1000]


def cell_names(spec):
    return [
        name_of(dict(spec.settings) | dict(zip(spec.axes, labels, strict=True)))
        for labels in itertools.product(*spec.axes.values())
    ]


def fill(group, spec, cells, status=DONE):
    names = cell_names(spec)
    texts = [names[cell] for cell in cells]
    values = {"value": list(map(value_of, texts)), "row": list(map(row_of, texts)), "text": texts}
    group.write(cells, values | {"status": status})


def complete(location, spec):
    """Write the cells that are not done, and return how many they were."""
    with StoreWriter(location) as writer:
        group = writer.declare([spec])[spec.name]
        cells = np.flatnonzero(group.status() != DONE)
        fill(group, spec, cells)
    return len(cells)


def whole_cells(location, name="model"):
    """The names of the cells that are done, after checking that each has its own values."""
    reader = StoreReader(location, missing_ok=True)
    if name not in reader.layouts:
        return set()
    layout = reader.layouts[name]
    status, value, text, row = (layout.array(v).read(reader.backend) for v in VARIABLES)
    assert all(message == "it failed" for message in text[status == FAILED])
    assert np.isnan(value[status == FAILED]).all()
    names = set()
    for index in map(tuple, np.argwhere(status == DONE)):
        labels = {axis: x[i] for (axis, x), i in zip(layout.axes.items(), index, strict=True)}
        expected = name_of(layout.settings | labels)
        assert (text[index], value[index]) == (expected, value_of(expected))
        assert row[index].tolist() == row_of(expected) + [-1] * (row.shape[-1] - 2)
        names.add(expected)
    return names
