"""A Prefect server, a Dask cluster and PostgreSQL, each started by its usual command."""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

from distributed import Client

from drills.rig.processes import free_port, is_listening, wait_for
from tests.support.services import ask_prefect

NO_PAGES = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# As `dask scheduler` and `dask worker`, without loading every plugin of the `dask` command.
SCHEDULER = (sys.executable, "-m", "distributed.cli.dask_scheduler", *NO_PAGES)
WORKER = (sys.executable, "-m", "distributed.cli.dask_worker", "--nthreads", 1, *NO_PAGES)


class PrefectServer:
    def __init__(self, processes, host="127.0.0.1", password=None, database=None):
        self._processes, self._host, self._port = processes, host, free_port()
        self.ui = f"http://{host}:{self._port}"
        self.url = f"{self.ui}/api"
        self._auth = tuple(password.split(":")) if password else None
        settings = {
            "PREFECT_HOME": str(processes.folder / "prefect"),
            "PREFECT_UI_STATIC_DIRECTORY": str(processes.folder / "prefect" / "ui"),
            "PREFECT_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "5",
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": database,
        }
        self._settings = {name: value for name, value in settings.items() if value}
        self.start()

    def start(self):
        command = ("prefect", "server", "start", "--host", self._host, "--port", self._port)
        self.process = self._processes.start(*command, environment=self._settings)
        wait_for(lambda: is_listening(self._host, self._port), "Prefect", self.process)

    def post(self, path, **body):
        return ask_prefect(f"{self.url}/{path}", body, self._auth)


class Cluster(contextlib.ExitStack):
    """A scheduler on loopback and two workers, whose nannies restart them."""

    def __init__(self, processes):
        super().__init__()
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = processes.start(*SCHEDULER, "--host", "127.0.0.1", "--port", port)
        self.nannies = processes.start(*WORKER, self.address, "--nworkers=2", "--host=127.0.0.1")
        wait_for(lambda: is_listening("127.0.0.1", port), "the scheduler", self.scheduler)
        self.client = self.enter_context(Client(self.address, set_as_default=False))
        self.wait_for_workers()

    def wait_for_workers(self):
        wait_for(lambda: len(self.client.nthreads()) == 2, "two workers", self.nannies)


def executing(client):
    """For each worker that answers, its process id and the names of its running tasks."""

    def look(dask_worker):
        import os

        tasks = dask_worker.state.executing | dask_worker.state.long_running
        return os.getpid(), [task.prefix for task in tasks]

    return list(client.run(look, on_error="ignore").values())


def start_postgres(processes, password):
    """The URL of a new database on loopback."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda p: float(p.parent.name))
    home = Path(processes.enter_context(tempfile.TemporaryDirectory(prefix="hubgrid-postgres-")))
    (home / "password").write_text(password)
    shutil.chown(home, "postgres")
    data, port, as_postgres = home / "data", free_port(), {"user": "postgres", "cwd": home}
    security = ("--auth=scram-sha-256", "--username=prefect", f"--pwfile={home / 'password'}")
    processes.run(programs / "initdb", data, *security, "--encoding=UTF8", "-N", **as_postgres)
    where = ("-h", "127.0.0.1", "-p", port, "-k", home)
    server = processes.start(programs / "postgres", "-D", data, *where, **as_postgres)
    wait_for(lambda: "ready to accept connections" in server.output, "PostgreSQL", server)
    return f"postgresql+asyncpg://prefect:{password}@127.0.0.1:{port}/postgres"
