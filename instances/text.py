"""Text files as people save them: any Unicode form or Windows code page, any line ending."""

import codecs
import os
import stat
from pathlib import Path

from instances.errors import InputError
from instances.limits import check_file_size
from instances.options import check_encoding

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark is a prefix of this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The file's text, with `\\n` line ends. `encoding` is for files that are not Unicode."""
    return decoded(read_bytes(path), str(path), encoding)[0]


def file_size(path: str | os.PathLike[str]) -> int:
    """The size of an ordinary file. Folders, pipes and devices are refused."""
    try:
        facts = Path(path).stat()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not stat.S_ISREG(facts.st_mode):
        kind = "a folder, not a file" if stat.S_ISDIR(facts.st_mode) else "not an ordinary file"
        raise InputError(f"{path} is {kind}")
    return facts.st_size


def read_bytes(path: str | os.PathLike[str], most: int = -1) -> bytes:
    """The content of an ordinary file within the size limit, or only its first bytes."""
    check_file_size(file_size(path), str(path))
    try:
        with open(path, "rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decoded(data: bytes, place: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the encoding in which it was read."""
    if encoding is not None:
        check_encoding(encoding)
    used = _unicode_form(data) or encoding
    if used is None:
        _refuse_binary(b"\0" in data, place)
        from instances.code_pages import code_page_of

        used = code_page_of(data, place)
    try:
        text = data.decode(used)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{place}, line {line}: the text is not in encoding {used}") from None
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\0")
    _refuse_binary("\0" in text, place)
    return text.replace("\r\n", "\n").replace("\r", "\n"), used


def _unicode_form(data: bytes) -> str | None:
    for mark, form in _MARKS:
        if data.startswith(mark):
            return form
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 16 and max(even, odd) > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        return "utf-8" if data.isascii() or data.decode("utf-8") else None
    except UnicodeDecodeError:
        return None


def _refuse_binary(is_binary: bool, place: str) -> None:
    if is_binary:
        raise InputError(f"{place} is not a text file")
