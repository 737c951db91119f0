class StoreError(Exception):
    """A store cannot be read or written as asked. The message names the cause and the place."""


class StoreLockedError(StoreError):
    """Another writer holds the store."""
