"""Cubes of results in plain Zarr v3: create, grow, write, lock and read. Knows nothing of hubs.

The names below are what other packages use. Each is imported when it is first asked for.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from store.archive import open_location as open_location
    from store.arrays import numpy_dtype as numpy_dtype
    from store.backends.base import Backend as Backend
    from store.cells import GroupWriter as GroupWriter
    from store.errors import StoreError as StoreError
    from store.growth import grown as grown
    from store.growth import labels_along as labels_along
    from store.labels import DEFAULT_AS_TEXT as DEFAULT_AS_TEXT
    from store.labels import Label as Label
    from store.labels import as_coordinate as as_coordinate
    from store.labels import canonical as canonical
    from store.labels import identity as identity
    from store.labels import positions as positions
    from store.labels import sort_order as sort_order
    from store.layout import Layout as Layout
    from store.networks import fingerprint_at as fingerprint_at
    from store.networks import read_network as read_network
    from store.reader import Snapshot as Snapshot
    from store.reader import StoreReader as StoreReader
    from store.selection import ASKED as ASKED
    from store.selection import Box as Box
    from store.selection import Filter as Filter
    from store.selection import asked_boxes as asked_boxes
    from store.selection import asked_mask as asked_mask
    from store.selection import named as named
    from store.spec import GroupSpec as GroupSpec
    from store.spec import StoredNetwork as StoredNetwork
    from store.writer import StoreWriter as StoreWriter

_OFFERED = {
    "archive": ["open_location"],
    "arrays": ["numpy_dtype"],
    "backends.base": ["Backend"],
    "cells": ["GroupWriter"],
    "errors": ["StoreError"],
    "growth": ["grown", "labels_along"],
    "labels": [
        "DEFAULT_AS_TEXT",
        "Label",
        "as_coordinate",
        "canonical",
        "identity",
        "positions",
        "sort_order",
    ],
    "layout": ["Layout"],
    "networks": ["fingerprint_at", "read_network"],
    "reader": ["Snapshot", "StoreReader"],
    "selection": ["ASKED", "Box", "Filter", "asked_boxes", "asked_mask", "named"],
    "spec": ["GroupSpec", "StoredNetwork"],
    "writer": ["StoreWriter"],
}


def __getattr__(name: str) -> Any:
    for module, names in _OFFERED.items():
        if name in names:
            return getattr(importlib.import_module(f"store.{module}"), name)
    raise AttributeError(f"module 'store' has no attribute {name!r}")
