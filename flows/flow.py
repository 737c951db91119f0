"""The Prefect flow of a study.

Workers import this module to unpickle a task's context, so it leaves its other imports to the run.
"""

from contextvars import ContextVar
from typing import Any

from prefect import flow

prepared: ContextVar[Any] = ContextVar("prepared", default=None)
"""The session that `hubgrid run` has opened for the flow. A deployment's run opens its own."""


def run_study(
    study: str,
    store: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
) -> Any:
    """Solve the pending cells of a hubgrid study.

    Args:
        study: The path of the study file.
        store: The path or URL of the store, in place of the study's own.
        workers: Run on a local cluster of this many workers, in place of the study's cluster.
        scheduler: Run on the Dask scheduler at this address, in place of the study's cluster.
        retry_failed: Solve the failed cells again too.
    """
    from flows.conduct import conduct, conduct_deployed

    if session := prepared.get():
        return conduct(session)
    return conduct_deployed(study, store, workers, scheduler, retry_failed)


study_flow = flow(run_study, name="hubgrid", persist_result=False)
