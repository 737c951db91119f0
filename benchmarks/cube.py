"""The store alone: what writing a run costs as the cube grows, opening and merging large cubes."""

import math
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row, median_seconds, peak_gigabytes, seconds, timed
from flows.cells import TRACE_POINTS, VARIABLES, as_json
from hubgrid.merging import merge
from store.spec import GroupSpec
from store.writer import StoreWriter

SIZES = (10_000, 100_000)
LARGE = 1_000_000
NODES = 25
RUNS_A_WRITE = 250
OPEN_AND_SELECT = """
import sys, hubgrid
cube = hubgrid.cube(hubgrid.open_results(sys.argv[1]))
assert cube.objective.sel(alpha=0.5, seed=0).load().count() > 0
"""


def measure(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=".") as folder:  # /tmp may be in memory
        costs = []
        for size in SIZES:
            paths = [Path(folder, f"{size}-{repeat}") for repeat in range(repeats)]
            costs.append(
                statistics.median(_write(path, size, RUNS_A_WRITE) for path in paths) / size
            )
            files = sum(path.is_file() for path in paths[0].rglob("*"))
            yield Row(
                f"store: synced write of a run, {size:,} runs, {RUNS_A_WRITE} at a time",
                "under 1 ms, and within 1.5× of the smaller cube's",
                "",
                f"{seconds(costs[-1])}; {files:,} files",
                costs[-1] < min(1e-3, 1.5 * costs[0]),
            )
        large = Path(folder, "large")
        _write(large, LARGE, 10_000)
        command = [sys.executable, "-c", OPEN_AND_SELECT, str(large)]
        opening = median_seconds(lambda: subprocess.run(command, check=True), repeats)
        what = f"store: start Python, open {LARGE:,} finished cells and select a slice"
        yield Row(what, "under 5 s", "", seconds(opening), opening < 5)
        other = Path(folder, "other")
        _write(other, LARGE, 10_000, first_seed=10)
        merging = partial(timed, partial(merge, [large, other], Path(folder, "merged")))
        gigabytes, (taken, summary) = peak_gigabytes(merging)
        yield Row(
            f"store: merge two stores of {LARGE:,} cells",
            "under 60 s and 1 GB",
            "",
            f"{seconds(taken)}, {gigabytes:.2f} GB",
            taken < 60 and gigabytes < 1 and summary.cells == 2 * LARGE,
        )


def _write(path: Path, size: int, at_a_time: int, first_seed: int = 0) -> float:
    axes: dict[str, Any] = {"network": ["any"], "method": ["ga"], "n": [NODES]}
    axes |= {"p": range(size // 200), "alpha": [k / 20 for k in range(20)]}
    axes["seed"] = range(first_seed, first_seed + 10)
    lengths = {"node": NODES, "trace": TRACE_POINTS}
    spec = GroupSpec("median", axes, VARIABLES, lengths, attrs={"sense": "min"})
    values = _results(at_a_time)
    with StoreWriter(path) as writer:
        group = writer.declare([spec])[spec.name]
        cells = group.in_write_order(np.arange(math.prod(spec.shape)))
        parts = np.split(cells, size // at_a_time)
        return sum(timed(lambda part=part: group.write(part, values))[0] for part in parts)


def _results(count: int) -> dict[str, Any]:
    """Made-up values of the size and shape that GA runs give."""
    rng = np.random.default_rng(0)
    hub_of = rng.integers(0, 4, (count, NODES)).tolist()
    return {
        "status": 2,
        "hub_count": 4,
        "hub_of": hub_of,
        "design": [as_json({"hubs": [0, 1, 2, 3], "hub_of": row}) for row in hub_of],
        "provenance": "x" * 200,
        **{name: rng.random(count).tolist() for name in ("objective", "seconds")},
        **{name: rng.random((count, 6)).tolist() for name in ("trace_seconds", "trace_objective")},
    }
