"""Failure at every single write of a store, which the ordinary tests also run."""

from tests.store.test_failures import *  # noqa: F403
