import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace

import pytest

from store.backends.base import LOCK_KEY
from store.backends.holder import Holder, lock_record
from store.errors import StoreLockedError
from store.reader import StoreReader
from store.writer import StoreWriter
from tests.support.stores import complete, fill, make_spec, whole_cells
from tests.support.studies import wait_until

SPEC = make_spec({"p": [2, 3]})
HOLD_AND_FORK = """
import os, sys
from store.writer import StoreWriter
with StoreWriter(sys.argv[1], purpose="hubgrid run nightly.toml"):
    if os.fork() == 0:
        print("held", flush=True)
    sys.stdin.read()
"""


def test_a_second_writer_is_told_who_holds_the_store_until_that_one_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLD_AND_FORK, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline() == b"held\n"
        with pytest.raises(StoreLockedError, match=rf"process {first.pid} on .*nightly.toml"):
            complete(tmp_path, SPEC)
        assert StoreReader(tmp_path).backend.holder().pid == first.pid
        first.send_signal(signal.SIGKILL)
        first.wait()
        assert StoreReader(tmp_path).backend.holder() is None
        assert complete(tmp_path, SPEC) == 2


def test_one_process_cannot_write_a_store_twice_even_by_another_path(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "store")
    with StoreWriter(tmp_path / "store"), pytest.raises(StoreLockedError, match=str(os.getpid())):
        complete(tmp_path / "link", SPEC)
    assert complete(tmp_path / "link", SPEC) == 2


def no_locks(descriptor, kind):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.fixture(params=[lambda descriptor, kind: None, no_locks], ids=["local locks", "no locks"])
def flock_excludes_nothing(request, monkeypatch):
    monkeypatch.setattr("fcntl.flock", request.param)


def leave_record(store, age, **holder):
    record = lock_record(replace(Holder.this_process("elsewhere"), **holder))
    (store / LOCK_KEY).write_bytes(record)
    os.utime(store / LOCK_KEY, (time.time() - age,) * 2)


def test_another_hosts_record_is_honoured_until_it_expires(tmp_path):
    StoreWriter(tmp_path).__enter__().__exit__()
    leave_record(tmp_path, age=60, host="node7")
    assert StoreReader(tmp_path).backend.holder().host == "node7"
    with pytest.raises(StoreLockedError, match=r"on node7 .* its hold ends within 90 s"):
        complete(tmp_path, SPEC)
    leave_record(tmp_path, age=91, host="node7")
    assert StoreReader(tmp_path).backend.holder() is None
    assert complete(tmp_path, SPEC) == 2


def test_a_copy_of_a_store_that_is_being_written_is_free(tmp_path):
    with StoreWriter(tmp_path / "store"):
        copy = shutil.copytree(tmp_path / "store", tmp_path / "copy")
        assert StoreReader(copy).backend.holder() is None
        assert complete(copy, SPEC) == 2


@pytest.mark.usefixtures("flock_excludes_nothing")
def test_of_writers_that_start_together_one_gets_the_store(tmp_path):
    StoreWriter(tmp_path).__enter__().__exit__()
    together = threading.Barrier(6)

    def attempt(_):
        together.wait()
        with suppress(StoreLockedError):
            return StoreWriter(tmp_path).__enter__()

    with ThreadPoolExecutor(6) as pool:
        [winner] = filter(None, pool.map(attempt, range(6)))
    assert StoreReader(tmp_path).backend.holder().pid == os.getpid()
    winner.__exit__()
    assert complete(tmp_path, SPEC) == 2


@pytest.mark.usefixtures("flock_excludes_nothing")
def test_a_stalled_writer_cannot_overwrite_its_successor(tmp_path):
    with ExitStack() as later:
        with StoreWriter(tmp_path) as stalled:
            group = stalled.declare([SPEC])["model"]
            os.utime(tmp_path / LOCK_KEY, (0, 0))
            successor = later.enter_context(StoreWriter(tmp_path, purpose="successor"))
            with pytest.raises(StoreLockedError, match=r"was taken by .*successor"):
                fill(group, SPEC, [0])
        fill(successor.declare([SPEC])["model"], SPEC, [1])
    assert len(whole_cells(tmp_path)) == 1


def test_an_idle_writer_keeps_its_record_fresh(tmp_path, monkeypatch):
    monkeypatch.setattr("store.backends.file_lock.RENEW_SECONDS", 0.01)
    with StoreWriter(tmp_path):
        os.utime(tmp_path / LOCK_KEY, (0, 0))
        assert wait_until(lambda: (tmp_path / LOCK_KEY).stat().st_mtime > 0, 30)
