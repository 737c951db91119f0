"""Reading a large network from files, beside pandas reading the same clean numbers."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, median_seconds, seconds
from instances.errors import InputError
from instances.loading import load_network

TARGET_SECONDS = 10
DIALECTS = {
    "labelled CSV": {"encoding": "utf-8"},
    "UTF-16 with semicolons and decimal commas": {"encoding": "utf-16", "sep": ";", "decimal": ","},
}


def measure(repeats: int, n: int = 2000) -> Iterator[Row]:
    network = load_network("random", n)
    names = pd.Index([f"City {node}" for node in range(n)], name="name")
    flow = pd.DataFrame(network.flow.round(2), names, names)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        pd.DataFrame(network.coordinates, names, ["x", "y"]).to_csv(folder / "nodes.csv")
        for name, dialect in DIALECTS.items():
            flow.to_csv(folder / "flow.csv", **dialect)
            told = partial(pd.read_csv, folder / "flow.csv", index_col=0, **dialect)
            took = median_seconds(partial(_load_and_check, folder, flow.to_numpy()), repeats)
            yield Row(
                f"Load a {n:,}-node matrix, {name}",
                f"under {TARGET_SECONDS} s",
                f"{seconds(median_seconds(told, repeats))} (pandas, told the format)",
                seconds(took),
                took < TARGET_SECONDS,
            )
        (folder / "claim.txt").write_text("1000000000\n0 1\n1 0\n")
        took = median_seconds(partial(_refuse, folder / "claim.txt"), repeats)
        yield Row("Refuse a header of a billion nodes", "under 1 s", "", seconds(took), took < 1)


def _load_and_check(folder: Path, flow: np.ndarray) -> None:
    if not np.array_equal(load_network(folder).flow, flow):
        raise AssertionError("the matrix was misread")


def _refuse(path: Path) -> None:
    with suppress(InputError):
        load_network(path)
        raise AssertionError("the file was accepted")
