"""The published benchmark files: where they come from, and where they are kept."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from instances.errors import InputError

ORIGIN = "https://raw.githubusercontent.com/"
_OR_LIBRARY = "andreas-ernst/Mathprog-ORlib/7e9b6203f81af145774dc4ef467c6bce7bc03a03/data"


class Published(NamedTuple):
    path: str  # under the data folder
    address: str  # under ORIGIN
    member: str | None  # inside the archive at that address
    sha256: str  # of the file as it is kept


PUBLISHED = {
    "cab": Published(
        "cab/CAB25.txt",
        f"{_OR_LIBRARY}/CABdata.zip",
        "CAB/CAB25.txt",
        "2d63f287f3475bdd7122f2c6514872a315f52ed91775eb460646707b682c3b73",
    ),
    "ap": Published(
        "ap/APdata200",
        f"{_OR_LIBRARY}/APdata.zip",
        "AP/APdata200",
        "47e986ec20486c54b8a25d404b12ce2f89cc94296785561ccc0d088e5343c18b",
    ),
    "tr": Published(
        "tr/data.xlsx",
        "fjzs/turkey_network/714772cad486fd2b78c9352a0d74e11e2870db43/data/data.xlsx",
        None,
        "29cd4bc6314f7396e142d3857c03095468a36ec6f1529673d561d77e5339b67e",
    ),
}


def data_folder() -> Path:
    if folder := os.environ.get("HUBGRID_DATA"):
        return Path(folder).expanduser()
    from platformdirs import user_cache_path

    return user_cache_path("hubgrid")


def is_intact(name: str, content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == PUBLISHED[name].sha256


def published_bytes(name: str) -> bytes:
    """The benchmark's file, which must be the published one to the byte."""
    path = data_folder() / PUBLISHED[name].path
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{name} needs {path} ({error.strerror}): run `hubgrid fetch {name}`, "
            "or set HUBGRID_DATA to the folder that has it"
        ) from None
    if not is_intact(name, content):
        raise InputError(f"{path} is not the published file: `hubgrid fetch {name}` replaces it")
    return content


def is_fetched(name: str) -> bool:
    try:
        published_bytes(name)
    except InputError:
        return False
    return True
