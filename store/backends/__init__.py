"""Where a store's keys live: a folder, or a prefix of an S3 bucket."""

import os
import re

from store.backends.base import Backend
from store.errors import StoreError


def open_backend(location: str | os.PathLike[str]) -> Backend:
    text = os.fspath(location)
    url = re.match(r"([A-Za-z][A-Za-z0-9+.-]+)://", text)
    if url is None:
        from store.backends.folder import Folder

        return Folder(text)
    if url[1] != "s3":
        raise StoreError(f"a store is a folder or an s3:// URL, not a {url[1]}:// URL")
    try:
        from store.backends.bucket import Bucket
    except ModuleNotFoundError as error:
        raise StoreError("a store on S3 needs an extra: pip install 'hubgrid[s3]'") from error
    return Bucket(text)
