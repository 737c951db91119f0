"""Failure at every single write of a store, of which the ordinary tests run the quicker part."""

from tests.store.test_failures import *  # noqa: F403
