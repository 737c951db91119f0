"""The Prefect flow of a study.

Workers import this module to unpickle a task's context, so it leaves its other imports to the run.
"""

from contextvars import ContextVar
from typing import Any

from prefect import flow, get_run_logger
from prefect.context import FlowRunContext
from prefect.settings import get_current_settings

from flows.clusters.endpoint import redact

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
    from prefect.states import Cancelled, Failed

    from flows.server.history import label_with_process
    from flows.session import Session
    from instances.errors import InputError
    from store.errors import StoreError, StoreLockedError

    context: Any = FlowRunContext.get()
    label_with_process(context.client, context.flow_run)
    try:
        session = Session(study, store, workers, scheduler, retry_failed)
        with session.handling_signals(), session:
            context.client.set_flow_run_name(context.flow_run.id, session.study.name)
            session.open_store()
            return _run_body(session)
    except (InputError, StoreError) as error:
        get_run_logger().error("%s", error)
        # The writer that is at work, or else the next run, does this one's cells.
        return (Cancelled if isinstance(error, StoreLockedError) else Failed)(message=str(error))


def run_prepared(study: str, store: str) -> Any:
    """Solve the pending cells of a hubgrid study.

    Args:
        study: The path of the study file, or the name of a study that has none.
        store: The path or URL of the store.
    """
    from flows.server.history import label_with_process

    session = prepared.get()
    context: Any = FlowRunContext.get()
    with session.handling_signals(), session:  # again: Prefect has put in its own for SIGTERM
        ui = redact(get_current_settings().ui_url or "")
        session.display.say(f"Prefect UI: {ui}/runs/flow-run/{context.flow_run.id}")
        label_with_process(context.client, context.flow_run)
        state = _run_body(session)
    if session.terminated:  # the server may have had the signal too: tell it once, and leave
        get_current_settings().client.max_retries = 0  # in the copy that `launch` made
    return state


def _run_body(session: Any) -> Any:
    from flows.flow_body import solve_pending
    from flows.server.history import crash_dead_runs

    context: Any = FlowRunContext.get()
    crash_dead_runs(writer=context.flow_run)
    return solve_pending(session)


# Under names of their own, so that the functions are pickled by reference and not by value.
_as_flow: Any = flow(name="hubgrid", persist_result=False)
study_flow = _as_flow(run_study)
prepared_flow = _as_flow(run_prepared)
