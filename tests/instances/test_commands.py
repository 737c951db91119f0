import functools
import hashlib
import re
import shutil
import threading
import zipfile
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pandas as pd
import pytest

import hubgrid
from hubgrid.cli.main import main
from instances.builtin.published import FILES, PUBLISHED, files_of
from instances.errors import InputError
from instances.loading import load_network
from tests.support.network_files import write


def publish(root, name, content=None):
    """Each file of a benchmark on the mirror. A stand-in holds its own path."""
    for file in files_of(name):
        (root / file.address).unlink(missing_ok=True)
    for file in files_of(name):
        path = root / file.address
        path.parent.mkdir(parents=True, exist_ok=True)
        if file.member is None:
            path.write_bytes(content or file.path.encode())
        else:
            with zipfile.ZipFile(path, "a") as archive:
                archive.writestr(file.member, content or file.path)
    return path


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """The address of a loopback server with stand-ins for the published files."""
    monkeypatch.setenv("HUBGRID_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for path, file in FILES.items():
        checksum = hashlib.sha256(path.encode()).hexdigest()
        monkeypatch.setitem(FILES, path, file._replace(sha256=checksum))
    for name in PUBLISHED:
        publish(tmp_path / "mirror", name)
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
        thread.join()


def fetched(tmp_path):
    files = (path for path in (tmp_path / "data").rglob("*") if path.is_file())
    return {path.relative_to(tmp_path / "data").as_posix(): path.read_text() for path in files}


def test_fetch_downloads_only_what_is_absent_or_damaged(mirror, tmp_path, capsys):
    expected = {path: path for path in FILES}
    assert main(["fetch", "--from", mirror]) == 0
    assert fetched(tmp_path) == expected
    write(tmp_path / "data" / "ap/APdata200", "damaged")
    shutil.rmtree(tmp_path / "data/ap/costs")
    with pytest.raises(InputError, match="`hubgrid fetch ap` replaces it"):
        load_network("ap")
    capsys.readouterr()
    assert main(["fetch", "cab", "ap", "--from", mirror + "/"]) == 0
    output = capsys.readouterr()
    assert output.err.count("GET") == 1
    assert "cab: already at" in output.out
    assert fetched(tmp_path) == expected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda root: publish(root, "cab", b"changed"), "checksum differs"),
        (lambda root: publish(root, "cab", b"").write_text("<html>"), "not an archive"),
        (lambda root: publish(root, "cab", b"").unlink(), "HTTP 404"),
    ],
)
def test_a_bad_download_is_refused_and_leaves_nothing(damage, message, mirror, tmp_path, capsys):
    damage(tmp_path / "mirror")
    assert main(["fetch", "cab", "--from", mirror]) == 2
    assert message in capsys.readouterr().err
    assert fetched(tmp_path) == {}


def test_a_benchmark_that_is_not_fetched_says_how_to_get_it(mirror, capsys):
    assert main(["networks"]) == 0
    assert "needs `hubgrid fetch tr`" in capsys.readouterr().out
    assert main(["networks", "cab"]) == 2
    assert "run `hubgrid fetch cab`" in capsys.readouterr().err
    assert main(["fetch", "random", "--from", mirror]) == 2


def test_networks_shows_what_was_understood(tmp_path, capsys):
    write(tmp_path / "flow.csv", ",A,[b]B,\x1b[2JC\nA,0,1,2\n[b]B,7,0,3\n\x1b[2JC,2,3,0\n")
    write(tmp_path / "distance.csv", "0\n1,0\n9,2,0\n")
    assert main(["networks", str(tmp_path)]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    for expected in (
        "size 3 nodes",
        r"names A, [b]B, \x1b[2JC",
        "flow.csv: labelled matrix",
        "distance.csv: bare triangle of a symmetric matrix",
        "total flow 18",
        "flow is asymmetric, most of all from [b]B to A: 7 there, 1 back",
        "distance is symmetric",
        "is 9, but 3 by way of [b]B",
    ):
        assert expected in shown


def test_networks_takes_tables_one_by_one_and_credits_geonames(tmp_path, capsys):
    table = str(write(tmp_path / "t.csv", "0,1\n1,0\n"))
    assert main(["networks", "--flow", table, "--distance", table, "--table", f"due={table}"]) == 0
    assert "tables due" in " ".join(capsys.readouterr().out.split())
    assert main(["networks", "cities:TR", "--n", "5"]) == 0
    assert "GeoNames" in capsys.readouterr().out


def test_the_manual_takes_an_airline_extract_to_a_proven_design_and_a_map(
    tmp_path, monkeypatch, capsys
):
    root = Path(__file__).parents[2]
    page = (root / "docs" / "network-files.md").read_text(encoding="utf-8")
    commands, program = re.search(
        r'title="airline"\n(.*?)```.*?python\n(.*?)```', page, re.S
    ).groups()
    shutil.copytree(root / "examples" / "airline", tmp_path / "examples" / "airline")
    monkeypatch.chdir(tmp_path)
    assert [main(line.split()[1:]) for line in commands.splitlines()] == [2, 0, 0]
    output = capsys.readouterr()
    assert "--repeats sum" in output.err
    assert "optimal" in output.out
    assert (tmp_path / "map.png").stat().st_size > 10_000
    scope = {"hubgrid": hubgrid, "pd": pd}
    exec(program, scope)
    passengers = pd.read_csv("examples/airline/segments.csv")["PASSENGERS"].sum()
    assert (scope["network"].n, scope["network"].flow.sum()) == (12, passengers)
