"""A study as a Prefect deployment, served by this process."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from flows.server.local import prefect_api, stay_private
from instances.errors import InputError

POLL_SECONDS = 5


@dataclass(frozen=True)
class Timetable:
    cron: str
    timezone: str

    def for_prefect(self) -> Any:
        stay_private()
        from prefect.schedules import Cron

        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"{self.timezone!r} is not a time zone such as UTC or Asia/Tehran."
            ) from None
        try:
            return Cron(self.cron, timezone=self.timezone)
        except ValueError:
            raise InputError(
                f"{self.cron!r} is not a cron expression. It has five fields (minute, hour, day, "
                "month, weekday), such as '0 2 * * *' for 02:00 each night."
            ) from None


def serve(
    name: str,
    parameters: dict[str, Any],
    timetable: Timetable | None,
    on_ready: Callable[[str], None],
) -> None:
    """Start the deployment's runs until stopped. `on_ready` gets its page in the UI.

    A run that falls due while another is going is cancelled, since the one that is going, or
    else the next, does its cells. The store's lock keeps out any other writer.
    """
    schedule = timetable.for_prefect() if timetable else None
    with prefect_api() as api:
        from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
        from prefect.runner import Runner
        from prefect.types.entrypoint import EntrypointType

        from flows.flow import study_flow

        runner = Runner(query_seconds=POLL_SECONDS, prefetch_seconds=0, limit=None)
        deployment = runner.add_flow(
            study_flow,
            name=_deployment_name(name),
            schedule=schedule,
            parameters=parameters,
            description="Solves the cells of the study that its store does not have yet.",
            concurrency_limit=ConcurrencyLimitConfig(
                limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
            ),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        on_ready(f"{api.ui}/deployments/deployment/{deployment}")
        asyncio.run(runner.start(webserver=False))


def _deployment_name(study: str) -> str:
    """Prefect forbids these characters, and would cut a name that ends like a Python file."""
    return re.sub(r"[/%&<>]|\.(?=py$)", "-", study)
