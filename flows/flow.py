"""The Prefect flow of a study.

Workers import this module to unpickle a task's context, so it leaves its other imports to the run.
"""

from contextvars import ContextVar
from typing import Any

from prefect import flow

prepared: ContextVar[Any] = ContextVar("prepared")
"""The session that `hubgrid run` has opened before it calls `prepared_flow`."""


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
    from flows.conduct import conduct_deployed

    return conduct_deployed(study, store, workers, scheduler, retry_failed)


def run_prepared() -> Any:
    """Solve the pending cells of a hubgrid study."""
    from flows.conduct import conduct

    return conduct(prepared.get())


# Under names of their own, so that the functions are pickled by reference and not by value.
_as_flow: Any = flow(name="hubgrid", persist_result=False)
study_flow = _as_flow(run_study)
prepared_flow = _as_flow(run_prepared)
