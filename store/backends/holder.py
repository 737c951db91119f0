"""Who holds a store."""

import json
import os
import socket
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from store.errors import StoreLockedError


@dataclass(frozen=True)
class Holder:
    host: str = ""
    pid: int = 0
    since: str = ""
    purpose: str = ""
    pid_space: str = ""  # the same for processes that see each other's ids; empty if not known

    @classmethod
    def this_process(cls, purpose: str) -> "Holder":
        since = datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
        return cls(socket.gethostname(), os.getpid(), since, purpose, _pid_space())

    @classmethod
    def from_record(cls, record: bytes) -> "Holder | None":
        try:
            return cls(**json.loads(record)["attributes"]["writer"])
        except (ValueError, KeyError, TypeError):
            return None

    def is_known_dead(self) -> bool:
        return bool(self.pid_space) and self.pid_space == _pid_space() and not _exists(self.pid)

    def refusal(self, location: str, advice: str = "") -> StoreLockedError:
        return StoreLockedError(
            f"{location} is being written by {self}. Wait for it to end, or stop it.{advice}"
        )

    def __str__(self) -> str:
        if not self.pid:
            return "another process"
        purpose = f" ({self.purpose})" if self.purpose else ""
        return f"process {self.pid} on {self.host}{purpose} since {self.since}"


def lock_record(holder: Holder | None, **more: Any) -> bytes:
    attributes = {"writer": asdict(holder) if holder else None, **more}
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def _pid_space() -> str:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot}/{os.stat('/proc/self/ns/pid').st_ino}"
    except OSError:
        return ""


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True
