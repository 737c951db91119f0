"""The Dask task of a batch.

The scheduler unpickles every task, so this module imports little and the rest travels as bytes.
"""

import pickle
from typing import Any
from uuid import UUID

from flows.worker.admission import WorkerSettings, require_version


def solve(batch: bytes, settings: WorkerSettings, task_run: UUID) -> Any:
    """Solve a pickled batch as a Prefect task, and return its BatchReport."""
    from distributed import get_worker

    require_version(settings.version, get_worker())  # first: another version may not read the rest
    from flows.worker.batch import run_as_prefect_task

    return run_as_prefect_task(pickle.loads(batch), settings, task_run)
