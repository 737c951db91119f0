"""Downloading the published benchmarks. Nothing else in hubgrid downloads."""

import logging
import tempfile
import zipfile
import zlib
from pathlib import Path
from urllib.parse import urlsplit

from instances.builtin.published import ORIGIN, PublishedFile, data_folder, is_intact, unfetched
from instances.errors import InputError

_TIMEOUT_SECONDS = 30
_MOST_BYTES = 2**24  # many times the largest of the files


def fetch(name: str, origin: str = ORIGIN) -> int:
    """Put a benchmark's absent or damaged files in the data folder, and return their number."""
    lacking = unfetched(name)
    if lacking and urlsplit(origin).scheme not in ("http", "https"):
        raise InputError(f"--from takes an http or https address, not {origin!r}")
    for address in dict.fromkeys(file.address for file in lacking):
        url = f"{origin.rstrip('/')}/{address}"
        try:
            _fetch_files(name, url, [file for file in lacking if file.address == address])
        except OSError as error:
            raise InputError(
                f"cannot write in {data_folder() / name}: {error.strerror}; set HUBGRID_DATA"
            ) from None
    return len(lacking)


def _fetch_files(name: str, url: str, files: list[PublishedFile]) -> None:
    """Download one address. Each of its files takes its place whole and checked, or not at all."""
    (data_folder() / name).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=data_folder() / name) as folder:
        download = _download(url, Path(folder))
        for file in files:
            content = _content(download, file.member, url)
            if not is_intact(file, content):
                raise InputError(
                    f"{url} does not give the published {file.path}: its SHA-256 checksum differs"
                )
            checked, target = Path(folder) / "checked", data_folder() / file.path
            checked.write_bytes(content)
            target.parent.mkdir(exist_ok=True)
            checked.replace(target)


def _download(url: str, folder: Path) -> Path:
    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        # The known checksums are those of the files inside the archives.
        return Path(pooch.retrieve(url, None, "download", folder, downloader=downloader))
    except (OSError, ValueError) as error:  # the errors of requests are OSErrors
        response = getattr(error, "response", None)
        cause = type(error).__name__ if response is None else f"HTTP {response.status_code}"
        raise InputError(f"cannot download {url} ({cause}); --from names a mirror") from None


def _content(download: Path, member: str | None, url: str) -> bytes:
    if member is None:
        with download.open("rb") as file:
            return file.read(_MOST_BYTES)
    try:
        with zipfile.ZipFile(download) as archive, archive.open(member) as packed:
            return packed.read(_MOST_BYTES)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError):
        raise InputError(f"{url} is not an archive that holds {member}") from None
