"""Starting processes, waiting on conditions, and ending what was started."""

import contextlib
import os
import socket
import subprocess
import time
from pathlib import Path

import psutil

PATIENCE = 400


def wait_for(condition, what, *alive, every=0.1, patience=PATIENCE):
    """The condition's first true value. Fails early if a process that must be alive has ended."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        for process in alive:
            assert process.poll() is None, f"Ended while waiting for {what}:\n{process.output}"
        outputs = (process.output for process in alive)
        assert time.monotonic() < deadline, "\n".join([f"Gave up waiting for {what}", *outputs])
        time.sleep(every)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(host, port):
    with contextlib.suppress(OSError), socket.create_connection((host, port), timeout=1):
        return True
    return False


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process(subprocess.Popen):
    def __init__(self, command, log, environment, **options):
        self.log = log
        with log.open("w") as file:
            super().__init__(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                env=os.environ | environment,
                start_new_session=True,
                **{"cwd": log.parent, **options},
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def descendants(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(self.pid).children(recursive=True)
        return []

    def ends_with(self, *codes):
        wait_for(lambda: self.poll() is not None, f"the end of {self.log}")
        assert self.returncode in codes, self.output
        return self.output

    def destroy(self):
        """kill -9, of its descendants too."""
        if self.poll() is None:
            family = self.descendants()
            self.kill()
            for member in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        self.wait()


class Processes(contextlib.ExitStack):
    """Each process works in the folder, and leaves its log there."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._count = folder, 0

    def start(self, *command, environment=None, **options):
        self._count += 1
        log = self.folder / f"{self._count}-{Path(command[0]).name}.log"
        process = Process(command, log, environment or {}, **options)
        self.callback(process.destroy)
        return process

    def run(self, *command, **options):
        return self.start(*command, **options).ends_with(0)
