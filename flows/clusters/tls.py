"""Dask's TLS, in which each side shows a certificate that the same authority has signed."""

import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from flows.clusters.endpoint import ClusterError
from flows.study.keys import refuse_unknown, table_at
from instances.errors import InputError

if TYPE_CHECKING:
    from distributed import Security


class TlsFiles(NamedTuple):
    ca: Path
    cert: Path
    key: Path


def tls_files(table: dict[str, Any], folder: Path) -> TlsFiles | None:
    """The paths in [cluster.tls], if it is there."""
    if "tls" not in table or table["tls"] is False:
        return None
    paths = table_at("cluster.tls", table["tls"])
    refuse_unknown(paths, TlsFiles._fields, "[cluster.tls]")
    for name in TlsFiles._fields:
        # The value is not repeated, as it may be a key that was pasted in.
        if not isinstance(paths.get(name), str) or "-----" in paths[name]:
            raise InputError(f"[cluster.tls] needs {name}, as the path of a PEM file.")
    return TlsFiles(**{name: folder.absolute() / Path(p).expanduser() for name, p in paths.items()})


def security_from(files: TlsFiles) -> "Security":
    """Dask's TLS settings for these files, once they prove usable."""
    from distributed import Security

    for name, path in files._asdict().items():
        if not path.is_file():
            raise ClusterError(f"cluster.tls.{name}: there is no file {path}.")
    try:
        context = ssl.create_default_context(cafile=files.ca)
        context.load_cert_chain(files.cert, files.key, password="")
    except OSError as error:
        raise ClusterError(
            "[cluster.tls] must name PEM files: an authority, a certificate, and its key "
            f"with no passphrase ({error.strerror})."
        ) from None
    roles = {
        f"tls_{role}_{part}": str(getattr(files, part))
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    return Security(require_encryption=True, tls_ca_file=str(files.ca), **roles)


@contextmanager
def throwaway_files(folder: Path) -> Iterator[TlsFiles]:
    """A new key and self-signed certificate, in a folder that only this user can enter."""
    from distributed import Security

    made = Security.temporary()
    try:
        private = tempfile.TemporaryDirectory(prefix=".hubgrid-tls-", dir=folder.absolute())
    except OSError as error:
        raise ClusterError(
            f"Cannot keep the workers' key in {folder} ({error.strerror}): set [cluster.tls]."
        ) from None
    with private:
        cert, key = Path(private.name, "cert.pem"), Path(private.name, "key.pem")
        cert.write_text(made.tls_worker_cert)
        key.write_text(made.tls_worker_key)
        yield TlsFiles(cert, cert, key)
