"""Who holds a store, and for how long the record of that counts."""

import json
import os
import socket
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from store.errors import StoreLockedError
from store.portability import is_running

RENEW_SECONDS = 10.0
TRUST_SECONDS = 30.0  # no write begins this long after the last renewal was sent
EXPIRY_SECONDS = 90.0  # another writer may take over this long after the last renewal arrived
_TIME_FORMAT = "%Y-%m-%d %H:%M:%S UTC"
_CLOCK_SLACK = 60.0  # the start times of processes shift when the clock is set


@dataclass(frozen=True)
class Holder:
    """A process that writes a store."""

    host: str = ""
    pid: int = 0
    since: str = ""
    purpose: str = ""
    pid_space: str = ""  # the same for processes that see each other's ids; empty if not known

    @classmethod
    def this_process(cls, purpose: str) -> "Holder":
        since = datetime.now(UTC).strftime(_TIME_FORMAT)
        return cls(socket.gethostname(), os.getpid(), since, purpose, _pid_space())

    @classmethod
    def from_record(cls, record: bytes) -> "Holder | None":
        try:
            return cls(**json.loads(record)["attributes"]["writer"])
        except (ValueError, KeyError, TypeError):
            return None

    def is_on_this_machine(self) -> bool:
        """Whether it ran under this host name since the last boot, perhaps in a container."""
        boot = self.pid_space.partition("/")[0]
        return self.host == socket.gethostname() and boot == _pid_space().partition("/")[0]

    def is_visible(self) -> bool:
        """Whether its process id means the same process here."""
        return self.is_on_this_machine() and self.pid_space == _pid_space()

    def is_known_dead(self) -> bool:
        """Whether it has ended for certain. Of another machine's process nothing is known."""
        try:
            since = datetime.strptime(self.since, _TIME_FORMAT).replace(tzinfo=UTC).timestamp()
        except (ValueError, TypeError):
            return False
        if not self.is_visible():
            return False
        # Without a boot id, an id from before the last boot may by now be another process's.
        return not is_running(self.pid, float("inf") if self.pid_space else since + _CLOCK_SLACK)

    def refusal(self, location: str, expires: bool = False) -> StoreLockedError:
        """The error for a second writer."""
        advice = f" If it has died, its hold ends within {EXPIRY_SECONDS:.0f} s." if expires else ""
        return StoreLockedError(
            f"{location} is being written by {self}. Wait for it to end, or stop it.{advice}"
        )

    def __str__(self) -> str:
        if not self.pid:
            return "another process"
        purpose = f" ({self.purpose})" if self.purpose else ""
        return f"process {self.pid} on {self.host}{purpose} since {self.since}"


def lock_record(holder: Holder | None, **more: Any) -> bytes:
    """The content of the lock's key: the metadata of an empty Zarr group."""
    attributes = {"writer": asdict(holder) if holder else None, **more}
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def _pid_space() -> str:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot}/{os.stat('/proc/self/ns/pid').st_ino}"
    except OSError:
        return ""
