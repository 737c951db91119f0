"""The Dask task of a batch.

The scheduler unpickles every task, so this module imports little and the rest travels as bytes.
"""

import pickle
from typing import Any, NamedTuple
from uuid import UUID

from flows.worker.admission import require_version


class WorkerSettings(NamedTuple):
    """What holds for every batch of one session."""

    session: str
    version: str
    memory_limit: int | None
    prefect_context: bytes


def solve(batch: bytes, terms: WorkerSettings, task_run: UUID) -> Any:
    from distributed import get_worker

    require_version(terms.version, get_worker())  # first: another version may not read the rest
    from flows.worker.batch import run_as_prefect_task

    return run_as_prefect_task(pickle.loads(batch), terms, task_run)
