"""A failure at every single write of a creation, a flush, a retry and each kind of growth."""

import errno
import itertools
import os
import shutil

import pytest
import xarray as xr

from store import chunking
from store.backends import folder
from store.errors import StoreError
from store.writer import StoreWriter
from tests.support.stores import (
    DONE,
    FAILED,
    cell_names,
    complete,
    fill,
    make_spec,
    network,
    whole_cells,
)

FIRST = make_spec({"p": [2, 3, 4]}, {"budget": 0}, networks=[network()])
STEPS = {
    "creation": FIRST,
    "flush and retry": FIRST,
    "new values": make_spec({"p": [1, 2, 3, 4.5]}, {"budget": 0}),
    "longer rows": make_spec({"p": [2, 3, 4]}, {"budget": 0}, nodes=300),
    "new axis": make_spec({"p": [2, 3], "budget": [5, 0]}),
    "new chunks": make_spec({"p": range(13)}, {"budget": 0}),
}
SLOW = pytest.mark.slow
WRITES = ("replace", "fsync", "mkdir", "unlink", "pwrite")


class Killed(BaseException):
    """Like kill -9: every later write fails too, so nothing is tidied up."""


class Saboteur:
    def __init__(self, monkeypatch, at, failure):
        self.remaining, self.failure = at, failure
        for name in WRITES:
            real = getattr(os, name) if name != "fsync" else lambda descriptor: None
            monkeypatch.setattr(os, name, self.guarded(real))

    def guarded(self, real):
        def write(*args, **options):
            self.remaining -= 1
            if self.remaining == -1 or (self.remaining < 0 and self.failure is Killed):
                raise self.failure
            return real(*args, **options)

        return write


@pytest.fixture(autouse=True)
def small_and_in_order(monkeypatch):
    monkeypatch.setattr(chunking, "CELLS_A_CHUNK", 4)
    monkeypatch.setattr("store.growth.is_fragmented", lambda shape, chunks: shape == [13])
    monkeypatch.setattr(folder, "SYNC_THREADS", 1)
    monkeypatch.setattr("store.backends.file_lock.CLAIM_SECONDS", 0)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def partly_filled(path):
    with StoreWriter(path) as writer:
        group = writer.declare([FIRST])["model"]
        fill(group, FIRST, [0])
        group.write([1], {"status": FAILED, "text": "it failed"})
    return whole_cells(path)


def failed_attempts(tmp_path, step, failure):
    """A copy of the store after each write of the step has failed, with its earlier cells."""
    (tmp_path / "before").mkdir()
    stored = set() if step == "creation" else partly_filled(tmp_path / "before")
    for at in itertools.count():
        path = shutil.copytree(tmp_path / "before", tmp_path / str(at))
        with pytest.MonkeyPatch.context() as patch:
            saboteur = Saboteur(patch, at, failure)
            try:
                complete(path, STEPS[step])
            except (Killed, StoreError) as error:
                failure_seen = error
            else:
                failure_seen = None
        if saboteur.remaining >= 0:
            assert at > 10
            return
        yield path, stored, failure_seen
        shutil.rmtree(path)


@pytest.fixture(autouse=True)
def kernel_drops_the_lock(monkeypatch):
    """The lock's record cannot be cleared by a killed process, but its file is closed."""
    monkeypatch.setattr(
        "store.backends.file_lock.suppress", lambda _: folder.suppress(BaseException)
    )


def contents(path):
    files = (file for file in path.rglob("*") if file.is_file() and "_lock" not in file.parts)
    return {file.relative_to(path): file.read_bytes() for file in files}


@pytest.mark.parametrize("step", [*list(STEPS)[:-1], pytest.param("new chunks", marks=SLOW)])
def test_after_a_kill_at_any_write_resuming_gives_the_very_same_files(tmp_path, step):
    undisturbed = tmp_path / "undisturbed"
    if step != "creation":
        partly_filled(undisturbed)
    complete(undisturbed, STEPS[step])
    finished = whole_cells(undisturbed)
    assert finished >= set(cell_names(STEPS[step]))
    data = xr.open_zarr(undisturbed, group="model", consolidated=False, chunks=None)
    assert set(data.text.values[data.status.values == DONE]) == finished

    for path, stored, _ in failed_attempts(tmp_path, step, Killed):
        assert whole_cells(path) >= stored
        complete(path, STEPS[step])
        assert contents(path) == contents(undisturbed)


@pytest.mark.parametrize(
    "step", ["flush and retry", *(pytest.param(s, marks=SLOW) for s in ("creation", "new axis"))]
)
def test_a_full_disk_at_any_write_is_reported_and_another_study_can_follow(tmp_path, step):
    full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    other = make_spec({"budget": [7, 8, 9, 0], "p": [2]})
    for path, stored, error in failed_attempts(tmp_path, step, full):
        assert "No space left" in str(error) if error else whole_cells(path) > stored
        complete(path, other)
        assert whole_cells(path) >= stored | set(cell_names(other))


def test_values_reach_the_disk_before_the_status_that_vouches_for_them(tmp_path, monkeypatch):
    events, replace = [], os.replace
    with StoreWriter(tmp_path) as writer:
        group = writer.declare([FIRST])["model"]
        monkeypatch.setattr(
            os, "fsync", lambda file: events.append(("sync", os.fstat(file).st_ino))
        )
        monkeypatch.setattr(os, "replace", lambda a, b: (events.append(("move", b)), replace(a, b)))
        fill(group, FIRST, [0])
    moved = [target for kind, target in events if kind == "move"]
    assert [target.parent.name for target in moved] == ["value", "text", "row", "status"]
    for target in moved:
        move = events.index(("move", target))
        deadline = len(events) if target == moved[-1] else events.index(("move", moved[-1]))
        assert ("sync", target.stat().st_ino) in events[:move]
        assert ("sync", target.parent.stat().st_ino) in events[move:deadline]
