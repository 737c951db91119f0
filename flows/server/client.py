"""Talking to the Prefect API: the client's settings, and whether the API answers."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from email.utils import mktime_tz, parsedate_tz
from typing import Any

from flows.clusters.endpoint import redact

RATE_LIMIT_PATIENCE = 300.0


def with_settings(**changes: Any) -> AbstractContextManager[object]:
    """Change a few settings for a while, as in `with_settings(api={"url": url}, ui_url=ui)`.

    Prefect's own `temporary_settings` reads and validates every setting again, which takes
    longer than many runs do.
    """
    from prefect.context import SettingsContext, get_settings_context

    context = get_settings_context()
    update = {
        name: getattr(context.settings, name).model_copy(update=change)
        if isinstance(change, dict)
        else change
        for name, change in changes.items()
    }
    settings = context.settings.model_copy(update=update)
    return SettingsContext(profile=context.profile, settings=settings)


def without_retries() -> AbstractContextManager[object]:
    """Make a request fail at once, for callers that have their own patience."""
    return with_settings(client={"max_retries": 0})


def retry_after(error: Exception) -> float | None:
    """The seconds to wait if this error is a rate limit (HTTP 429); else None."""
    response: Any = getattr(error, "response", None)
    if response is None or response.status_code != 429:
        return None
    asked = response.headers.get("Retry-After", "")
    try:
        seconds = float(asked)
    except ValueError:
        date = parsedate_tz(asked)
        seconds = mktime_tz(date) - time.time() if date else 0
    return seconds if 1 < seconds < math.inf else 1.0


def api_trouble(
    patience: float, between_tries: Callable[[], None] = lambda: None, only_reach: bool = False
) -> str | None:
    """None once the API answers; else what is wrong, to follow a subject in a sentence.

    A rate limit is waited out. With `only_reach` it counts as an answer.
    """
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    url = redact(str(get_current_settings().api.url))
    deadline, limited = time.monotonic() + patience, 0.0
    # Given settings of its own, get_client makes a new client instead of sharing an open one.
    client = get_client(httpx_settings={"timeout": min(patience, 60) or 1}, sync_client=True)
    with without_retries(), client:
        while True:
            try:
                client.read_flows(limit=1)  # /health would answer without the password
                return None
            except httpx.HTTPStatusError as error:
                code = error.response.status_code
                if code in (401, 403):
                    return (
                        f"was refused by the Prefect API at {url} (HTTP {code}): "
                        "check PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
                    )
                if pause := retry_after(error):
                    if only_reach:
                        return None
                    if (limited := limited + pause) > RATE_LIMIT_PATIENCE:
                        return (
                            f"is over the rate limit of the Prefect API at {url} (HTTP 429), "
                            f"which asks it to wait {pause:.0f} s"
                        )
                    time.sleep(pause)
                    deadline += pause
                    continue
                cause = f"HTTP {code}"
            except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
                cause = type(error).__name__
            between_tries()
            if time.monotonic() > deadline:
                return f"cannot reach the Prefect API at {url} ({cause})"
            time.sleep(0.2)
