import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

BENCHMARK_FILES = ("cab/CAB25.txt", "ap/APdata200", "tr/data.xlsx")


@pytest.fixture(scope="session")
def benchmark_data():
    """The folder of public benchmarks. Without it a test skips, or fails where CI demands it."""
    folder = Path(os.environ.get("HUBGRID_DATA", "HUBGRID_DATA-is-not-set"))
    missing = [name for name in BENCHMARK_FILES if not (folder / name).is_file()]
    if missing:
        pytest.skip(
            f"{folder} lacks {', '.join(missing)}: set HUBGRID_DATA and run `hubgrid fetch`"
        )
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("HUBGRID_FORBID_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip here. {report.longrepr[-1]}"
    return report
