# ruff: noqa: F401, F811  (fixtures are imported)
import os
import subprocess
import sys

import pytest

from store.errors import StoreError, StoreLockedError
from store.reader import StoreReader
from store.writer import StoreWriter
from tests.support.s3 import bucket, s3_server
from tests.support.stores import complete, fill, make_spec, network, whole_cells

lease = pytest.importorskip("store.backends.lease")
SPEC = make_spec({"p": [2, 3]}, {"budget": 0}, networks=[network()])


def test_a_store_on_s3_is_resumed_and_grown(bucket):
    url = f"{bucket}/studies/one.zarr"
    assert complete(url, SPEC) == 2
    assert complete(f"{url}/", SPEC) == 0
    assert complete(url, make_spec({"p": [2, 3, 4], "budget": [0, 1]}, nodes=300)) == 4
    assert len(whole_cells(url)) == 6


def test_a_second_writer_is_told_who_holds_the_lease(bucket):
    with StoreWriter(bucket, purpose="the first"):
        with pytest.raises(StoreLockedError, match=rf"process {os.getpid()} on .*\(the first\)"):
            complete(bucket, SPEC)
        assert StoreReader(bucket).backend.holder().purpose == "the first"
    assert StoreReader(bucket).backend.holder() is None


def test_the_lease_of_a_process_that_died_on_this_machine_is_taken_at_once(bucket):
    code = "import os, sys, store.writer as w; w.StoreWriter(sys.argv[1]).__enter__(); os._exit(0)"
    subprocess.run([sys.executable, "-c", code, bucket], check=True, timeout=120)
    assert complete(bucket, SPEC) == 2


@pytest.mark.parametrize(
    ("trust", "message"), [(0, "was taken by"), (3600, "another writer changed")]
)
def test_a_stalled_writer_cannot_overwrite_its_successor(bucket, monkeypatch, trust, message):
    """It finds its lease gone or, if it stalled after looking, the chunk changed."""
    monkeypatch.setattr(lease, "RENEW_SECONDS", 3600)
    with StoreWriter(bucket, purpose="stalled") as stalled:
        group = stalled.declare([SPEC])["model"]
        fill(group, SPEC, [0])
        monkeypatch.setattr(lease, "EXPIRY_SECONDS", -1)
        with StoreWriter(bucket) as successor:
            failed = successor.declare([SPEC])["model"]
            failed.write([1], {"status": 6, "text": "it failed"})
        monkeypatch.setattr(lease, "TRUST_SECONDS", trust)
        with pytest.raises(StoreError, match=message):
            fill(group, SPEC, [1])
    assert StoreReader(bucket).status(SPEC).tolist() == [1, 6]
    assert len(whole_cells(bucket)) == 1


def test_a_write_that_is_sent_twice_is_not_taken_for_a_rival(bucket, monkeypatch):
    writer = StoreWriter(bucket)
    client = writer._backend._objects._client
    put = client.put_object
    monkeypatch.setattr(client, "put_object", lambda **request: (put(**request), put(**request))[1])
    with writer:
        fill(writer.declare([SPEC])["model"], SPEC, [0, 1])
    assert len(whole_cells(bucket)) == 2


def test_a_server_that_ignores_conditions_is_refused(bucket, monkeypatch):
    writer = StoreWriter(bucket)
    client = writer._backend._objects._client
    put = client.put_object
    monkeypatch.setattr(client, "put_object", lambda IfMatch=0, IfNoneMatch=0, **rest: put(**rest))
    with pytest.raises(StoreError, match="ignores conditional writes"), writer:
        pass


def test_a_missing_bucket_is_explained_and_a_password_is_not_repeated(bucket):
    with pytest.raises(StoreError, match="bucket does not exist"):
        StoreReader(f"{bucket}-absent/study")
    with pytest.raises(StoreError, match="not in the URL") as refusal:
        StoreReader("s3://me:hunter2@bucket/study")
    assert "hunter2" not in str(refusal.value)
