import os
import signal
import subprocess
import sys

import pytest

from store.errors import StoreLockedError
from store.reader import StoreReader
from store.writer import StoreWriter
from tests.support.stores import complete, make_spec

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
