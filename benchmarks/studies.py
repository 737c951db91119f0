"""What the benchmarks of studies share: scratch folders, services, study files and commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import psutil

WORKERS = 2
HUBGRID = [str(Path(sys.executable).with_name("hubgrid"))]


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder that also takes Prefect's history, in place of the user's own."""
    from flows.server.local import stay_private

    stay_private()
    with tempfile.TemporaryDirectory() as name, patch.dict(os.environ, HUBGRID_HOME=name):
        os.environ.pop("PREFECT_API_URL", None)
        yield Path(name)


def write_study(path: Path, ga: dict[str, Any], top: str = "", **grid: Any) -> Path:
    def table(entries: dict[str, Any]) -> str:
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in entries.items())

    axes = {"model": "median", "network": "random", "method": "ga", "n": 10, **grid}
    path.write_text(f"{top}\n[grid]\n{table(axes)}[ga]\n{table(ga)}")
    return path


class Cost(NamedTuple):
    """Memory and processor time are those of the command's own process."""

    seconds: float
    peak_bytes: int
    processor_seconds: float


def command(arguments: list[Any], **environment: str) -> Cost:
    began, peak, processor = time.perf_counter(), 0, 0.0
    with tempfile.TemporaryFile() as log:
        process = psutil.Popen(
            list(map(str, arguments)), stdout=log, stderr=log, env=os.environ | environment
        )
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            processor = sum(process.cpu_times()[:2])
            time.sleep(0.005 if time.perf_counter() - began < 5 else 0.1)
        if process.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(log.read().decode(errors="replace"))
    return Cost(time.perf_counter() - began, peak, processor)
