"""Whether this process can use the Prefect API that the current settings name."""

import time
from collections.abc import Callable

from flows.clusters.endpoint import redact
from flows.server.settings import without_retries


def api_trouble(patience: float, between_tries: Callable[[], None] = lambda: None) -> str | None:
    """None once the API answers; else what is wrong, to follow a subject in a sentence."""
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    url = redact(str(get_current_settings().api.url))
    deadline = time.monotonic() + patience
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
                cause = f"HTTP {code}"
            except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
                cause = type(error).__name__
            between_tries()
            if time.monotonic() > deadline:
                return f"cannot reach the Prefect API at {url} ({cause})"
            time.sleep(0.2)
