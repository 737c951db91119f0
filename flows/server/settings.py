"""Changing a few of Prefect's settings for a while."""

from contextlib import AbstractContextManager
from typing import Any


def with_settings(**changes: Any) -> AbstractContextManager[object]:
    """As in `with_settings(api={"url": url}, ui_url=ui)`.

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
    return with_settings(client={"max_retries": 0})
