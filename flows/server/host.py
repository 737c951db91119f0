"""The process that holds a Prefect server and its UI."""

import os
import socket
import sys
import threading
import time
from pathlib import Path

from flows.processes import LOOPBACK, announce, end_own_group, long_lived_imports, when_orphaned
from store.portability import open_for_locking, try_lock, unlock

SHUTDOWN_SECONDS = 5


def _listen(port: int, any_port: bool) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        if not any_port:
            sys.exit(f"cannot listen on port {port}: {os.strerror(error.errno or 0)}")
        return socket.create_server((LOOPBACK, 0))


def _configure(origin: str, home: Path) -> None:
    from importlib.util import find_spec

    os.environ["PREFECT_UI_API_URL"] = "/api"
    # By default any web page that the user opens could call this API.
    os.environ["PREFECT_SERVER_CORS_ALLOWED_ORIGINS"] = origin
    prefect = find_spec("prefect")
    if prefect and prefect.origin and not os.access(Path(prefect.origin).parent, os.W_OK):
        os.environ["PREFECT_UI_STATIC_DIRECTORY"] = str(home / "ui")


def _serve(listener: socket.socket, home: Path) -> None:
    import uvicorn

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers may share the history, but must not migrate its database at once.
            with open(open_for_locking(home / "starting.lock"), "rb") as lock:
                while not try_lock(lock.fileno()):
                    time.sleep(0.1)
                await super().startup(sockets)
                unlock(lock.fileno())

    config = uvicorn.Config(_application, factory=True, log_level="warning", access_log=False)
    server = Server(config)

    def stop() -> None:
        if not server.started:
            end_own_group()
        server.should_exit = True
        threading.Timer(SHUTDOWN_SECONDS, end_own_group).start()

    when_orphaned(stop)
    server.run([listener])


def _application() -> object:
    with long_lived_imports():
        from prefect.server.api.server import create_app

        return create_app(final=True)


if __name__ == "__main__":
    bound = _listen(int(sys.argv[1]), any_port=sys.argv[2] == "any")
    address = f"http://{LOOPBACK}:{bound.getsockname()[1]}"
    announce(ui=address)
    folder = Path(os.environ["PREFECT_HOME"])
    _configure(address, folder)
    _serve(bound, folder)
    end_own_group()
