"""Reading large networks and extracts from files, beside pandas reading the same numbers."""

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, median_seconds, peak_gigabytes, seconds, timed
from instances.errors import InputError
from instances.geometry import great_circle
from instances.limits import MAX_NODES
from instances.loading import load_network
from instances.network import Network

TARGET_SECONDS = 10
EXTRACT_SECONDS, EXTRACT_GIGABYTES, REFUSAL_SECONDS = 30, 2, 2
AIRPORTS = 1000
DIALECTS = {
    "labelled CSV": {"encoding": "utf-8"},
    "UTF-16 with semicolons and decimal commas": {"encoding": "utf-16", "sep": ";", "decimal": ","},
}


def measure(repeats: int, n: int = 2000, rows: int = 5_000_000) -> Iterator[Row]:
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
        yield _too_many_nodes(folder / "wide.csv", repeats)
        yield _extract(folder / "extract", rows)


def _too_many_nodes(path: Path, repeats: int) -> Row:
    values = np.random.default_rng(0).integers(1, 9999, MAX_NODES).astype(str).tolist()
    with path.open("w") as file:
        file.writelines(
            ",".join([*values[:row], "0", *values[row:]]) + "\n" for row in range(MAX_NODES + 1)
        )
    took = median_seconds(partial(_refuse, path), repeats)
    path.unlink()
    what = f"Refuse a bare matrix of {MAX_NODES + 1:,} nodes"
    return Row(what, f"under {REFUSAL_SECONDS} s", "", seconds(took), took < REFUSAL_SECONDS)


def _extract(folder: Path, rows: int) -> Row:
    flow = write_extract(folder, rows)
    baseline, _ = timed(partial(_group_with_pandas, folder / "segments.csv"))
    gigabytes, (took, network) = peak_gigabytes(_load_extract, folder)
    if not np.array_equal(network.flow, flow):
        raise AssertionError("the extract was misread")
    return Row(
        f"Load an extract of {rows:,} rows and 30 columns over {AIRPORTS:,} airports",
        f"under {EXTRACT_SECONDS} s and {EXTRACT_GIGABYTES} GB",
        f"{seconds(baseline)} (pandas, told the columns, checking no row)",
        f"{seconds(took)}, {gigabytes:.2g} GB",
        took < EXTRACT_SECONDS and gigabytes < EXTRACT_GIGABYTES,
    )


def write_extract(folder: Path, rows: int) -> np.ndarray:
    """Write flights in the style of T-100, and their airports. Returns the passengers by pair."""
    rng = np.random.default_rng(0)
    codes = ["".join(letters) for letters in product("ABCDEFGHJK", repeat=3)]
    points = rng.uniform((25, -120), (49, -70), (AIRPORTS, 2)).round(4)
    miles = np.rint(great_circle(points, points) / 1.609).astype(int)
    folder.mkdir()
    places = pd.DataFrame(points, pd.Index(codes, name="iata"), ["latitude", "longitude"])
    places.to_csv(folder / "airports.csv")
    ends = [f'{10000 + at},"{code}","{code.title()}ton, TX"' for at, code in enumerate(codes)]
    others = [",".join(map(str, row)) for row in rng.integers(0, 3000, (5000, 21)).tolist()]
    headings = [f"{end}{part}" for end in ("ORIGIN", "DEST") for part in ("_ID", "", "_CITY")]
    headings += ["PASSENGERS", "DISTANCE", "CARRIER", *(f"FIELD{at}" for at in range(21))]
    flow = np.zeros((AIRPORTS, AIRPORTS))
    with (folder / "segments.csv").open("w") as file:
        file.write(",".join(headings) + "\n")
        for start in range(0, rows, 100_000):
            count = min(100_000, rows - start)
            i, j, passengers = rng.integers(0, [[AIRPORTS], [AIRPORTS], [5000]], (3, count))
            np.add.at(flow, (i, j), passengers)
            file.writelines(
                f'{ends[a]},{ends[b]},{w}.00,{d}.00,"Q{w % 9}",{others[w]}\n'
                for a, b, w, d in np.column_stack([i, j, passengers, miles[i, j]]).tolist()
            )
    return flow


def _load_extract(folder: Path) -> tuple[float, Network]:
    """Distances come from the extract too, and from paths where a pair was never flown."""
    return timed(partial(load_network, folder, repeats="sum", missing="zero", paths="shortest"))


def _group_with_pandas(path: Path) -> None:
    frame = pd.read_csv(path, usecols=["ORIGIN", "DEST", "PASSENGERS", "DISTANCE"])
    frame.groupby(["ORIGIN", "DEST"]).agg({"PASSENGERS": "sum", "DISTANCE": "first"})


def _load_and_check(folder: Path, flow: np.ndarray) -> None:
    if not np.array_equal(load_network(folder).flow, flow):
        raise AssertionError("the matrix was misread")


def _refuse(path: Path) -> None:
    with suppress(InputError):
        load_network(path)
        raise AssertionError("the file was accepted")
