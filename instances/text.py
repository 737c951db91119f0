"""Text files as people save them."""

import os
from pathlib import Path


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    data = Path(path).read_bytes()
    marked = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return data.decode(encoding or marked).replace("\r\n", "\n")
