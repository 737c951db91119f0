"""Whether this process can use the Prefect API that the current settings name."""

import time
from collections.abc import Callable

from flows.clusters.endpoint import redact


def api_trouble(patience: float, between_tries: Callable[[], None] = lambda: None) -> str | None:
    """None once the API answers; else what is wrong, to follow a subject in a sentence."""
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import (
        PREFECT_CLIENT_MAX_RETRIES,
        get_current_settings,
        temporary_settings,
    )

    url = redact(str(get_current_settings().api.url))
    deadline = time.monotonic() + patience
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
        while True:
            try:
                # A client of our own: given settings, get_client shares no open one.
                with get_client(httpx_settings={"timeout": 5}, sync_client=True) as client:
                    client.read_flows(limit=1)  # /health would answer without the password
                return None
            except httpx.HTTPStatusError as error:
                code = error.response.status_code
                if code in (401, 403):
                    return (
                        f"was refused by the Prefect API at {url} (HTTP {code}): "
                        "check PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
                    )
                cause = f"HTTP {code}"
            except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
                cause = type(error).__name__
            between_tries()
            if time.monotonic() > deadline:
                return f"cannot reach the Prefect API at {url} ({cause})"
            time.sleep(0.2)
