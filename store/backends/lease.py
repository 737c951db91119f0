"""The writer's lock on S3: an object that is taken, renewed and given up by conditional writes."""

import secrets
import time
from contextlib import suppress
from threading import Event, Lock, Thread
from typing import Self

from store.backends.holder import Holder, lock_record
from store.backends.objects import Objects, StoredObject
from store.errors import StoreError, StoreLockedError

RENEW_SECONDS = 10.0
TRUST_SECONDS = 30.0  # no write begins this long after the last renewal was sent
EXPIRY_SECONDS = 90.0  # another writer may take over this long after the last renewal arrived


def current_holder(lock: StoredObject | None) -> Holder | None:
    holder = Holder.from_record(lock.data) if lock and lock.age < EXPIRY_SECONDS else None
    return None if holder is None or holder.is_known_dead() else holder


class Lease:
    def __init__(self, objects: Objects, key: str, holder: Holder) -> None:
        self._objects, self._key, self._holder = objects, key, holder
        self._tag: str | None = None
        self._renewed = 0.0
        self._renewing = Lock()
        self._ended = Event()
        self._thread = Thread(target=self._keep_renewing, name="store-lease", daemon=True)

    def __enter__(self) -> Self:
        lock = self._objects.get(self._key)
        if holder := current_holder(lock):
            advice = f" If it has died, its lease ends within {EXPIRY_SECONDS:.0f} s."
            raise holder.refusal(self._objects.location, advice)
        self._tag = lock.tag if lock else None
        self._renew()
        self._refuse_a_server_without_conditions()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()
        self._thread.join()
        with suppress(StoreError):  # it then expires
            self._objects.swap(self._key, _record(None), self._tag)

    def confirm(self) -> None:
        """Raise unless the store is still ours. The wall clock also counts a machine's sleep."""
        with self._renewing:
            if not 0 <= time.time() - self._renewed < TRUST_SECONDS:
                self._renew()

    def _keep_renewing(self) -> None:
        while not self._ended.wait(RENEW_SECONDS):
            with self._renewing, suppress(StoreError):  # the next write reports it
                self._renew()

    def _renew(self) -> None:
        sent = time.time()
        tag = self._objects.swap(self._key, _record(self._holder), self._tag)
        if tag is None:
            lock = self._objects.get(self._key)
            holder = Holder.from_record(lock.data) if lock else None
            if lock and self._renewed and holder == self._holder:
                self._tag = lock.tag  # an earlier renewal arrived, but its reply did not
                return self._renew()
            self._renewed = 0.0
            raise StoreLockedError(f"{self._objects.location} was taken by {holder or Holder()}")
        self._tag, self._renewed = tag, sent

    def _refuse_a_server_without_conditions(self) -> None:
        for false_condition in (None, '"0"'):
            if self._objects.swap(self._key, _record(None), false_condition):
                raise StoreError(
                    f"{self._objects.location}: this server ignores conditional writes "
                    "(If-None-Match, If-Match), so nothing would keep a second writer out"
                )


def _record(holder: Holder | None) -> bytes:
    """Never the same twice, because a tag is a hash of the content."""
    return lock_record(holder, nonce=secrets.token_hex(8))
