"""Downloading the published benchmarks. Nothing else in hubgrid downloads."""

import logging
import tempfile
import zipfile
import zlib
from pathlib import Path
from urllib.parse import urlsplit

from instances.builtin.published import ORIGIN, PUBLISHED, data_folder, is_fetched, is_intact
from instances.errors import InputError

_TIMEOUT_SECONDS = 30
_MOST_BYTES = 2**24  # many times the largest of the files


def fetch(name: str, origin: str = ORIGIN) -> bool:
    """Put a benchmark's file in the data folder. Returns False if it was there, intact."""
    if is_fetched(name):
        return False
    if urlsplit(origin).scheme not in ("http", "https"):
        raise InputError(f"--from takes an http or https address, not {origin!r}")
    published = PUBLISHED[name]
    target = data_folder() / published.path
    url = f"{origin.rstrip('/')}/{published.address}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        # The file takes its place whole and checked, or not at all.
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            content = _content(_download(url, Path(folder)), published.member, url)
            if not is_intact(name, content):
                raise InputError(f"{url} is not the published {name}: its SHA-256 checksum differs")
            checked = Path(folder) / "checked"
            checked.write_bytes(content)
            checked.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; set HUBGRID_DATA") from None
    return True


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
