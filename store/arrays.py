"""One Zarr v3 array: its metadata, its chunk keys and the bytes of its chunks.

The store encodes chunks itself, because it must order, batch and sync every write.
"""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numcodecs.vlen import VLenUTF8
from numcodecs.zstd import Zstd

from store.backends.base import Backend
from store.chunking import runs_of_equals
from store.errors import StoreError

METADATA = "zarr.json"
CHUNKS_A_READ = 64
_ZSTD = {"level": 1, "checksum": True}


def numpy_dtype(dtype: str) -> np.dtype:
    return np.dtype(object) if dtype == "string" else np.dtype(dtype).newbyteorder("<")


def group_metadata(attrs: Mapping[str, Any]) -> bytes:
    return _document({"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)})


def group_attributes(backend: Backend, key: str, document: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(document).get("attributes", {}))
    except (ValueError, TypeError, AttributeError) as error:
        raise StoreError(f"{backend.location}: {key} is damaged ({error})") from error


@dataclass(frozen=True)
class Array:
    path: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    fill: Any
    key_encoding: str = "default"
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def metadata(self) -> bytes:
        text = self.dtype == "string"
        is_nan = isinstance(self.fill, float) and math.isnan(self.fill)
        serialiser = _named("vlen-utf8") if text else _named("bytes", endian="little")
        return _document(
            {
                "zarr_format": 3,
                "node_type": "array",
                "shape": self.shape,
                "data_type": self.dtype,
                "chunk_grid": _named("regular", chunk_shape=self.chunks),
                "chunk_key_encoding": _named(self.key_encoding, separator="."),
                "fill_value": "NaN" if is_nan else self.fill,
                "codecs": [serialiser, _named("zstd", **_ZSTD)],
                "dimension_names": self.dims,
                "attributes": dict(self.attrs),
            }
        )

    def key(self, index: Sequence[int]) -> str:
        prefix = ["c"] if self.key_encoding == "default" else []
        return f"{self.path}/" + ".".join([*prefix, *map(str, index)])

    def is_chunk_key(self, key: str) -> bool:
        """Whether the key could name a chunk of this array, at any size."""
        parts = key.removeprefix(f"{self.path}/").removeprefix("c.").split(".")
        return (
            len(parts) == len(self.dims)
            and all(map(str.isdigit, parts))
            and key == self.key([int(part) for part in parts])
        )

    def blank(self, shape: Sequence[int]) -> np.ndarray:
        return np.full(shape, self.fill, dtype=numpy_dtype(self.dtype))

    def encode(self, chunk: np.ndarray) -> bytes:
        flat = np.ascontiguousarray(chunk, dtype=numpy_dtype(self.dtype)).reshape(-1)
        raw = VLenUTF8().encode(flat) if self.dtype == "string" else flat.view(np.uint8)
        return bytes(Zstd(**_ZSTD).encode(raw))

    def decode(self, backend: Backend, key: str, data: bytes | None) -> np.ndarray:
        if data is None:
            return self.blank(self.chunks)
        try:
            raw = Zstd().decode(data)
            if self.dtype == "string":
                return VLenUTF8().decode(raw).reshape(self.chunks)
            return np.frombuffer(bytearray(raw), numpy_dtype(self.dtype)).reshape(self.chunks)
        except (RuntimeError, ValueError) as error:
            raise StoreError(f"{backend.location}: {key} is damaged ({error})") from error

    def read(self, backend: Backend, picks: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """The values at every combination of the positions picked along each dimension."""
        picks = [np.arange(size) for size in self.shape] if picks is None else picks
        values = self.blank([len(pick) for pick in picks])
        pieces = itertools.product(*map(_pieces, picks, self.chunks))
        while batch := list(itertools.islice(pieces, CHUNKS_A_READ)):
            keys = [self.key([number for number, _, _ in piece]) for piece in batch]
            for piece, key, data in zip(batch, keys, backend.get(keys), strict=True):
                if data is not None:
                    _, source, target = zip(*piece, strict=True)
                    values[np.ix_(*target)] = self.decode(backend, key, data)[np.ix_(*source)]
        return values


def whole_array(path: str, values: np.ndarray, dims: Sequence[str]) -> Array:
    """An array of one chunk that can hold `values`."""
    text = values.dtype.kind in "OUT"
    fill = "" if text else math.nan if values.dtype.kind == "f" else values.dtype.type(0).item()
    chunks = tuple(max(size, 1) for size in values.shape)
    return Array(
        path, tuple(dims), values.shape, chunks, "string" if text else values.dtype.name, fill
    )


def whole_array_files(path: str, values: np.ndarray, dims: Sequence[str]) -> dict[str, bytes]:
    array = whole_array(path, values, dims)
    chunk = {array.key([0] * values.ndim): array.encode(values)} if values.size else {}
    return chunk | {f"{path}/{METADATA}": array.metadata()}


def _pieces(pick: np.ndarray, chunk: int) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each chunk that the pick meets: its number, the places in it, the places in the pick."""
    numbers, offsets = np.divmod(pick, chunk)
    return [(int(numbers[run[0]]), offsets[run], run) for run in runs_of_equals(numbers)]


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def _document(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, indent=1, allow_nan=False).encode()
