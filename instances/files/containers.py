"""Files on disk, in a zip archive or under gzip, all opened alike and within the size limits."""

import gzip
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

from instances.errors import InputError
from instances.limits import MAX_FILE_BYTES, MAX_TABLES, check_file_size
from instances.text import file_size
from instances.wording import printable

ZIP, GZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_UNREAD_FORMATS = {
    b"\x89HDF\r\n": "an OMX or other HDF5 file",
    b"\x00\x00\x27\x0a": "a shapefile",
    b"%PDF": "a PDF document",
    b"MATLAB 5.0": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"SQLite format 3": "a GeoPackage or other SQLite database",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
}
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    UnicodeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


@dataclass(frozen=True)
class File:
    """Bytes that can be opened any number of times."""

    place: str  # as messages show it
    name: PurePath  # without .gz
    size: int  # unpacked; an archive only claims it
    opener: Callable[[], AbstractContextManager[Any]]

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {self.place}: {cause}") from None

    def head(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)

    def read(self) -> bytes:
        check_file_size(self.size, self.place)
        content = self.head(MAX_FILE_BYTES + 1)
        check_file_size(len(content), self.place)
        return content


def file_at(path: Path) -> File:
    """The file at a path, unpacked as it is read if it is under gzip."""
    file = File(str(path), PurePath(path.name), file_size(path), partial(path.open, "rb"))
    if file.head(2) != GZIP or file.size < 4:
        return file
    with file.open() as stream:
        stream.seek(-4, os.SEEK_END)
        size = max(file.size, int.from_bytes(stream.read(4), "little"))
    return File(file.place, unpacked_name(path), size, partial(gzip.open, path))


def unpacked_name(path: PurePath) -> PurePath:
    return PurePath(path.stem if path.suffix.lower() == ".gz" else path.name)


def is_workbook(file: File) -> bool:
    """Whether the content is a workbook's. Exports are often text under the name .xls."""
    start = file.head(4)
    if start != ZIP:
        return start == OLD_EXCEL
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        return any(name in _WORKBOOK_PARTS or name.startswith("xl/") for name in archive.namelist())


def members(file: File) -> list[File]:
    """The files of a zip archive, at any depth. Nothing is written to disk."""

    @contextmanager
    def opened(member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
        with file.open() as stream, zipfile.ZipFile(stream) as zip_, zip_.open(member) as packed:
            yield packed

    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        found = [member for member in archive.infolist() if not member.is_dir()]
    if len(found) > MAX_TABLES:
        raise InputError(f"{file.place} is beyond the limit of {MAX_TABLES} tables")
    return [
        File(
            f"{file.place}/{printable(member.filename)}",
            PurePath(PurePath(member.filename).name),
            member.file_size,
            partial(opened, member),
        )
        for member in sorted(found, key=lambda member: member.filename)
    ]


def refuse_unread_format(file: File) -> None:
    """Name a binary format that hubgrid knows but does not read."""
    head = file.head(262)
    kind = next((kind for start, kind in _UNREAD_FORMATS.items() if head.startswith(start)), None)
    if head[257:] == b"ustar":
        kind = "a tar archive"
    elif head.startswith((ZIP, GZIP)):
        kind = "an archive within an archive"
    if kind:
        remedy = "unpack it first" if "archive" in kind else "export its tables as CSV"
        raise InputError(
            f"{file.place} is not a text file but {kind}, which hubgrid does not read: {remedy}"
        )
