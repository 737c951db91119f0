"""The layout of a group, as kept in the group's own metadata.

That one key is the truth about a group, and replacing it is what commits a growth. The
metadata of the arrays and the coordinates follow from it, for readers that know only Zarr.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from store.arrays import METADATA, Array, group_metadata, whole_array_files
from store.labels import Label, as_coordinate, canonical
from store.spec import Variable

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Layout:
    name: str
    axes: dict[str, list[Label]]  # axes and labels both stay in the order of their arrival
    chunks: list[int]
    key_encoding: str
    lengths: dict[str, int]
    variables: dict[str, Variable]
    row_chunks: dict[str, int]
    settings: dict[str, Any]
    networks: list[dict[str, Any]]  # each is {"where": labels, "fingerprint": hash}
    attrs: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    def with_attrs(self, attrs: Mapping[str, Any]) -> "Layout":
        return replace(self, attrs=self.attrs | dict(attrs))

    def array(self, name: str) -> Array:
        variable = self.variables[name]
        dims, shape, chunks = tuple(self.axes), self.shape, tuple(self.chunks)
        if variable.along:
            dims += (variable.along,)
            shape += (self.lengths[variable.along],)
            chunks += (self.row_chunks[name],)
        return Array(
            f"{self.name}/{name}",
            dims,
            shape,
            chunks,
            variable.dtype,
            variable.fill,
            self.key_encoding,
            variable.attrs,
        )

    def public_attributes(self) -> dict[str, Any]:
        return self.attrs | {
            "format_version": FORMAT_VERSION,
            "settings": _text(self.settings),
            "networks": _text(self.networks),
        }

    def commit_record(self) -> dict[str, bytes]:
        structure = {
            "axes": self.axes,
            "chunks": self.chunks,
            "key_encoding": self.key_encoding,
            "lengths": self.lengths,
            "variables": {name: asdict(variable) for name, variable in self.variables.items()},
            "row_chunks": self.row_chunks,
        }
        attrs = self.public_attributes() | {"layout": _text(structure)}
        return {f"{self.name}/{METADATA}": group_metadata(attrs)}

    def derived_files(self) -> dict[str, bytes]:
        files: dict[str, bytes] = {}
        for axis, labels in self.axes.items():
            files |= whole_array_files(f"{self.name}/{axis}", as_coordinate(labels), [axis])
        for name in self.variables:
            files[f"{self.name}/{name}/{METADATA}"] = self.array(name).metadata()
        return files

    @classmethod
    def from_attributes(cls, name: str, attributes: Mapping[str, Any]) -> "Layout":
        attrs = dict(attributes)
        del attrs["format_version"]
        structure = json.loads(attrs.pop("layout"))
        variables = {key: Variable(**fields) for key, fields in structure.pop("variables").items()}
        settings, networks = json.loads(attrs.pop("settings")), json.loads(attrs.pop("networks"))
        return cls(
            name,
            variables=variables,
            settings=settings,
            networks=networks,
            attrs=attrs,
            **structure,
        )


def _text(content: Any) -> str:
    """JSON text rather than nested attributes, which NetCDF could not take over."""
    return json.dumps(content, default=canonical)
