"""Showing a study's progress in Prefect, and hearing of its cancellation there.

The store is the record and Prefect the view, so a server that is slow or down stops nothing.
"""

import contextlib
import contextvars
import json
import math
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate
from prefect.exceptions import PrefectException
from prefect.states import Crashed

from flows.server.client import retry_after, without_retries
from flows.study.study import slug
from flows.tally import Tally, listed

REPORT_SECONDS = 2.0
REQUEST_SECONDS = 5.0
RECORDING_SECONDS = 10.0


class Reporter:
    """Keeps the flow run's artifacts up to date, from a thread of its own."""

    def __init__(self, flow_run: UUID, study: str, tally: Tally) -> None:
        self.cancelled = False
        self._flow_run, self._key, self._tally = flow_run, slug(study), tally
        self._progress: UUID | None = None
        self._shown = -1
        self._quiet_until = 0.0
        self._closing = threading.Event()
        self._client = get_client(httpx_settings={"timeout": REQUEST_SECONDS}, sync_client=True)
        context = contextvars.copy_context()
        self._thread = threading.Thread(target=context.run, args=(self._follow,), daemon=True)
        self._thread.start()

    def _best_effort(self, request: Callable[[], object], until: float = 0.0) -> None:
        """Make a request, unless a rate limit asks for quiet that lasts beyond `until`."""
        while (now := time.monotonic()) >= self._quiet_until or self._quiet_until <= until:
            time.sleep(max(0.0, self._quiet_until - now))
            try:
                with without_retries():
                    request()
                return
            except (httpx.HTTPError, PrefectException) as error:
                if (pause := retry_after(error)) is None:
                    return
                self._quiet_until = time.monotonic() + pause

    def _follow(self) -> None:
        while True:
            self._best_effort(self._look_for_cancellation)
            self._best_effort(self._show_progress)
            if self._closing.wait(REPORT_SECONDS):
                return

    def _look_for_cancellation(self) -> None:
        state = self._client.read_flow_run(self._flow_run).state
        self.cancelled |= bool(state and (state.is_cancelling() or state.is_cancelled()))

    def _show_progress(self) -> None:
        done, runs = self._tally.runs_done, self._tally.runs
        if done == self._shown:
            return
        share = 100 * done / runs if runs else 100.0
        text = f"{done:,} of {runs:,} runs. Cells: {listed(self._tally.statuses())}."
        if self._progress is None:
            self._progress = self._create("progress", "progress", share, text)
        else:
            update = ArtifactUpdate(data=share, description=text)
            self._client.update_artifact(self._progress, update)
        self._shown = done

    def _create(self, name: str, kind: str, data: Any, description: str) -> UUID:
        artifact = ArtifactCreate(
            key=f"{self._key}-{name}",
            type=kind,
            data=data,
            description=description,
            flow_run_id=self._flow_run,
        )
        return self._client.create_artifact(artifact).id

    def close(self, abandoned: list[UUID]) -> None:
        """Post the last progress and the tables, and end the task runs that lost their worker."""
        self._closing.set()
        self._thread.join()
        until = time.monotonic() + RECORDING_SECONDS
        self._best_effort(self._show_progress, until)
        for name, description, rows in _tables(self._tally):
            if rows:
                post = partial(self._create, name, "table", json.dumps(rows), description)
                self._best_effort(post, until)
        for task_run in abandoned[:100]:
            lost: Any = Crashed(message="Its worker died, or the study lost touch with it.")
            self._best_effort(partial(self._client.set_task_run_state, task_run, lost, True), until)

    def wait_for_tasks(self, count: int) -> None:
        """Wait until the server has recorded that this many task runs have ended."""
        ended = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}
        query = {
            "flow_runs": {"id": {"any_": [str(self._flow_run)]}},
            "task_runs": {"state": ended},
        }
        deadline = time.monotonic() + RECORDING_SECONDS
        with without_retries(), contextlib.suppress(httpx.HTTPError, PrefectException):
            while time.monotonic() < deadline:
                if self._client.request("POST", "/task_runs/count", json=query).json() >= count:
                    return
                time.sleep(0.1)


def _tables(tally: Tally) -> list[tuple[str, str, list[dict[str, Any]]]]:
    statuses = [s for s in tally.statuses() if any(t.statuses[s] for t in tally.by_method.values())]
    summary = [
        {
            "model": model,
            "method": method,
            "runs": part.statuses.total(),
            **{status: part.statuses[status] for status in statuses},
            "mean seconds": _shown(part.seconds / part.statuses.total(), 3),
        }
        for (model, method), part in sorted(tally.by_method.items())
    ]
    results = [
        {key: _shown(value, 3 if key == "seconds" else 10) for key, value in row.items()}
        for row in sorted(tally.results, key=lambda row: row["cell"])
    ]
    failures = [{"cell": cell, "cause": cause} for cell, cause in tally.failures]
    return [
        ("summary", "The runs of this flow run, by model and method.", summary),
        ("results", f"The first {len(results)} runs to finish. The store has them all.", results),
        ("failures", f"The first {len(failures)} runs to fail.", failures),
    ]


def _shown(value: Any, digits: int) -> Any:
    if isinstance(value, float):
        return f"{value:.{digits}g}" if math.isfinite(value) else ""
    return "" if value is None else value
