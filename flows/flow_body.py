"""The body of the flow: from an open session to the flow run's final state."""

from typing import Any

from prefect import get_run_logger
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Completed, Failed

from flows.dispatch.dispatcher import Dispatcher
from flows.server.reporter import Reporter
from flows.session import Session
from flows.tally import listed
from flows.worker.batch import send_reports
from instances.errors import InputError
from instances.wording import counted
from store.errors import StoreError

DELIVERY_SECONDS = 5.0


def _refusal(error: Exception) -> Any:
    get_run_logger().error("%s", error)
    return Failed(message=str(error))


def solve_pending(session: Session) -> Any:
    """Solve an open session's runs, and return the state in which the flow run ends."""
    tally, log = session.tally, get_run_logger()
    log.info("%s to do, for the store %s.", counted(tally.runs, "run"), session.summary().store)
    session.has_run = True
    try:
        if tally.runs:
            with session.study.plugins.registered():
                _dispatch(session)
    except Exception as error:
        session.error = error
        if isinstance(error, InputError | StoreError):
            return _refusal(error)
        raise
    summary = session.summary()
    message = f"{counted(summary.runs, 'run')}; cells: {listed(summary.counts)}."
    if summary.interrupted:
        return Cancelled(message=f"Stopped after {message}")
    for cell, cause in summary.failures[:1]:
        return Failed(message=f"{message} {cell} failed: {cause}")
    return Completed(message=message)


def _dispatch(session: Session) -> None:
    connection = session.connect()
    dispatcher = Dispatcher(session.plan, session.groups, connection, session.tally)
    reporter = Reporter(_context().flow_run.id, session.study.name, session.tally)

    def should_stop() -> bool:
        session.display.show(session.tally)
        session.interrupted |= reporter.cancelled
        return session.interrupted

    try:
        with session.display, session.stopping_gently():
            dispatcher.run(should_stop)
    finally:
        connection.tell_workers(send_reports, DELIVERY_SECONDS, patience=DELIVERY_SECONDS)
        reporter.close(dispatcher.abandoned)
        if session.owns_server:
            reporter.wait_for_tasks(dispatcher.submitted - len(dispatcher.abandoned))


def _context() -> Any:
    return FlowRunContext.get()
