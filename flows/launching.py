"""Running a study from here: start what it needs, side by side, then call the flow."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from flows.clusters.endpoint import ClusterError
from flows.display import quiet_libraries
from flows.server.client import retry_after, with_settings
from flows.server.local import prefect_api
from flows.session import Session
from flows.summary import Summary
from instances.wording import counted

DELIVERY_SECONDS = 3.0


def launch(session: Session) -> Summary:
    """Do a session's runs as a Prefect flow run, and close the session."""
    with session.handling_signals(), ExitStack() as outer, session:
        session.open_store()
        if session.tally.runs:
            session.display.say(
                f"{session.study.name}: {counted(session.tally.runs, 'run')} to do."
            )
            session.start_cluster()
            api = outer.enter_context(prefect_api(wait=False))
            outer.enter_context(quiet_libraries())
            session.owns_server = api.server is not None
            import flows.flow_body  # noqa: F401  (while the others start)

            session.connect()
            api.wait()
            _call_flow(session)
    return session.summary()


def _call_flow(session: Session) -> None:
    import httpx

    from flows.flow import prepared, prepared_flow
    from flows.worker.admission import send_reports

    # Prefect formats the name with the flow's parameters.
    name = session.study.name.replace("{", "{{").replace("}", "}}")
    token = prepared.set(session)
    try:
        with with_settings(client={}):
            flow = prepared_flow.with_options(flow_run_name=name)
            flow(session.source, absolute_location(session.summary().store), return_state=True)
    except httpx.HTTPError as error:
        if not session.has_run:
            if retry_after(error):
                raise ClusterError("Over the rate limit of the Prefect API (HTTP 429).") from None
            raise ClusterError(f"Lost the Prefect API ({type(error).__name__}).") from None
        session.display.say("What was solved is stored, but Prefect could not be told of the end.")
    finally:
        prepared.reset(token)
        # In a thread: under a notebook's event loop this would only return an awaitable.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(send_reports, DELIVERY_SECONDS)
    if session.error:
        raise session.error
    if not session.has_run:
        raise ClusterError("Prefect did not let the flow run: see its UI for the reason.")


def absolute_location(location: str) -> str:
    """A path that is right from any working folder, or a URL as it is."""
    return location if "://" in location else os.path.abspath(os.path.expanduser(location))
