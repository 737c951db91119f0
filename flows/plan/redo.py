"""Which stored cells `--redo` withdraws, and what the store then forgets."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flows.catalog import ModelRecord, stored_record, stored_settings
from flows.cells import PENDING, PROOFS
from store.layout import Layout
from store.selection import Filter


def matching(layout: Layout, chosen: Filter) -> np.ndarray:
    """The cells that have the labels. A model without one of the axes has none."""
    mask, fixed = np.zeros(layout.shape, bool), stored_settings(layout) | {"model": layout.name}
    places = chosen.places(layout.axes, fixed)
    if places and chosen.where.keys() <= {*layout.axes, *fixed}:
        mask[np.ix_(*places.values())] = True
    return mask


def with_repeats(layout: Layout, status: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The finished cells of the mask, and all others that show the same runs."""
    record, axes, mask = stored_record(layout.name, layout.attrs), list(layout.axes), mask.copy()
    for index, method in enumerate(layout.axes["method"]):
        place = (slice(None),) * axes.index("method") + (slice(index, index + 1),)
        ignored = tuple(map(axes.index, record.ignored_axes(str(method), axes)))
        mask[place] = mask[place].any(axis=ignored, keepdims=True)
        if "time_limit" in axes:
            proven = np.isin(status[place], PROOFS)
            along = (*ignored, axes.index("time_limit"))
            # A proof at any other limit would be shown again in place of a new run.
            mask[place] |= proven & mask[place].any(axis=along, keepdims=True)
    return np.asarray(mask & (status != PENDING))


def cells_of(layout: Layout, labels: Mapping[str, Any]) -> np.ndarray:
    """The cells at these labels, whatever their other ones."""
    mask = np.zeros(layout.shape, bool)
    if places := Filter({k: [x] for k, x in labels.items()}).places(layout.axes, layout.settings):
        mask[np.ix_(*places.values())] = True
    return mask


def plugin_settings(record: ModelRecord) -> set[str]:
    """The settings that plug-ins define, whose defaults may change with their source."""
    methods = [method for method in record.methods.values() if method.source_hashes]
    names = {name for method in methods for name in method.settings}
    return names | set(record.parameters if record.source_hashes else ())


def forgetting(
    layout: Layout, remaining: np.ndarray, is_outdated: Callable[[Mapping[str, Any]], bool]
) -> Layout:
    """The layout without the outdated networks, and the plug-ins, that no remaining cell needs."""
    record = stored_record(layout.name, layout.attrs)
    networks = [
        entry
        for entry in layout.networks
        if not is_outdated(entry) or (remaining & cells_of(layout, entry["where"])).any()
    ]
    methods = {
        name: method
        for name, method in record.methods.items()
        if not method.source_hashes or (remaining & cells_of(layout, {"method": name})).any()
    }
    left = replace(record, methods=methods) if remaining.any() else ModelRecord()
    attrs = dict.fromkeys(record.attribute(layout.name), "{}") | left.attribute(layout.name)
    gone = plugin_settings(record) - plugin_settings(left)
    settings = {name: value for name, value in layout.settings.items() if name not in gone}
    return replace(layout, networks=networks, settings=settings).with_attrs(attrs)
