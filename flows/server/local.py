"""The user's Prefect API if there is one; else a server of our own, with a kept history."""

import os
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from flows.clusters.endpoint import ClusterError, redact
from flows.processes import LOOPBACK, ONE_THREAD, Helper, module_command
from flows.server.client import api_trouble, with_settings

USUAL_PORT = 4200
OWN_SERVER_PATIENCE = 300  # a first start creates the database, perhaps without bytecode
OTHER_SERVER_PATIENCE = 10
SHARED_FILE_SYSTEMS = (
    *("nfs", "lustre", "gpfs", "beegfs", "ceph", "cifs", "smb", "afs", "panfs", "wekafs"),
    *("glusterfs", "gfs2", "ocfs2", "pvfs2", "dvs", "fuse.", "autofs"),
)
NO_TRACKING = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
SERVER_SETTINGS = {
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_METRICS_ENABLED": "false",
    # The server shares its cores with the runs: one transaction for many task states.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "50",
    # Whole seconds: Prefect rounds this down, and at 0 it spins on a core.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}


def stay_private() -> None:
    """Turn off Prefect's telemetry, and proxies for loopback. Call before anything imports it."""
    os.environ.update(NO_TRACKING)
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if exempt != "*" and LOOPBACK not in exempt.split(","):
        exempt = f"{exempt},{LOOPBACK}".lstrip(",")
        os.environ.update(no_proxy=exempt, NO_PROXY=exempt)


def history_folder() -> Path:
    """Where our server keeps its database: on a shared disk, a folder for each machine.

    SQLite's write-ahead log needs shared memory, so two machines would corrupt one database.
    """
    from platformdirs import user_data_dir

    home = Path(os.environ.get("HUBGRID_HOME") or user_data_dir("hubgrid")).absolute()
    return home / (f"prefect-{socket.gethostname()}" if _is_shared(home) else "prefect")


def _is_shared(folder: Path) -> bool:
    folder = folder.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    if not mounts:
        return str(folder).startswith("\\\\")  # a Windows share
    mount = max(reversed(mounts), key=lambda mount: len(mount.mountpoint))
    return mount.fstype.lower().startswith(SHARED_FILE_SYSTEMS) or "remote" in mount.opts.split(",")


@dataclass(frozen=True)
class Api:
    """A Prefect server's addresses."""

    url: str
    ui: str
    server: Helper | None = None
    """The server's process, where it is ours."""

    def in_use(self) -> AbstractContextManager[object]:
        """Point Prefect's settings at this API."""
        return with_settings(api={"url": self.url}, ui_url=self.ui)

    def wait(self) -> None:
        """Wait until it answers, or raise ClusterError."""
        with self.in_use():
            if self.server:
                trouble = api_trouble(OWN_SERVER_PATIENCE, self.server.require_alive)
            else:
                trouble = api_trouble(OTHER_SERVER_PATIENCE)
        if trouble:
            raise ClusterError(f"This process {trouble}.")


@contextmanager
def own_server(port: int | None = None) -> Iterator[Api]:
    """Start a server, without waiting for it."""
    stay_private()
    home = history_folder()
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ClusterError(
            f"Cannot keep Prefect's history in {home} ({error.strerror}): set HUBGRID_HOME."
        ) from None
    where = (USUAL_PORT, "any") if port is None else (port, "only")
    environment = {**ONE_THREAD, **SERVER_SETTINGS, "PREFECT_HOME": str(home)}
    server = Helper("The Prefect server", module_command("flows.server.host", *where), environment)
    try:
        ui = server.announcement()["ui"]
        yield Api(f"{ui}/api", ui, server)
    finally:
        server.stop()


def configured_api() -> Api | None:
    """The API named by PREFECT_API_URL or by the user's Prefect profile."""
    stay_private()
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    if not settings.api.url:
        return None
    return Api(settings.api.url, redact(settings.ui_url or settings.api.url.removesuffix("/api")))


@contextmanager
def prefect_api(wait: bool = True) -> Iterator[Api]:
    """Use the configured API, or else a server of our own for as long as this lasts."""
    with ExitStack() as stack:
        api = configured_api() or stack.enter_context(own_server())
        stack.enter_context(api.in_use())
        if wait:
            api.wait()
        yield api
