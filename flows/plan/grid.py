"""One model's grid, as the group of the store that holds it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from flows.catalog import FREE_TO_CHANGE, ModelRecord, stored_settings
from flows.cells import FAILED, SKIPPED, TRACE_POINTS, VARIABLES
from flows.study.networks import Networks, Pick
from flows.study.study import ModelStudy
from hubtasks.registry import get_method, get_model, methods_of, settings_of
from instances.errors import InputError, NotApplicableError
from store.labels import Label, canonical, distinct
from store.layout import Layout
from store.reader import StoreReader, planned
from store.selection import ASKED, Box
from store.spec import GroupSpec, StoredNetwork

MAX_CELLS = 20_000_000
UNASKED = "sizes_not_asked"
EARLIER_DEFAULTS = "earlier_defaults"

Points = Sequence[Mapping[str, Any]] | None
"""Where given, only the cells that have all the labels of one of these are part of the study."""


@dataclass(frozen=True)
class Grid:
    """The smallest box that holds all of a study's cells of one model.

    The study's labels come first on each axis. Stored ones may follow on `time_limit` and on an
    axis that a method ignores, so that a run which is stored there is found and not done again.
    """

    model: str
    spec: GroupSpec
    layout: Layout
    """The group, grown to hold the grid."""
    boxes: list[Box]
    """The cells that the study asks for. Each box has every axis of the grid."""
    record: ModelRecord
    """The model, with those of the study's methods that solve it."""
    values: dict[str, Any]
    """Every setting of the model where it is not an axis: as given, or its default."""
    absent: dict[tuple[str, int], str]
    """Why a network is left out at a size."""
    inapplicable: dict[str, str]
    """Why a method is left out."""
    asked_anew: list[tuple[str, int]]
    """Networks and sizes that an earlier study, which gave no n, had skipped."""

    @property
    def axes(self) -> Mapping[str, Any]:
        return self.spec.axes

    def ignored_by(self, method: str) -> list[str]:
        return self.record.ignored_axes(method, self.axes)

    def fixed_for(self, method: str) -> dict[str, Any]:
        unused = {*self.axes, *self.record.ignored_axes(method, self.values)}
        return {name: x for name, x in self.values.items() if name not in unused and x is not None}

    def pick(self, labels: Mapping[str, Any]) -> Pick:
        seed = labels.get("instance_seed", self.values.get("instance_seed", 0))
        return Pick(labels["network"], labels["n"], seed)


def sized_boxes(part: ModelStudy, networks: Networks) -> list[Box]:
    """The model's boxes. One that gave no n has each network at its own size."""
    boxes: list[Box] = []
    for box in part.boxes:
        if "n" in box:
            boxes.append(box)
            continue
        sizes = {label: networks.own_size(str(label)) for label in box["network"]}
        if len(part.boxes) == 1:
            boxes.append({**box, "n": sorted(set(sizes.values()))})
        else:
            boxes += [{**box, "network": [label], "n": [n]} for label, n in sizes.items()]
    return boxes


def union_axes(boxes: Sequence[Box]) -> dict[str, list[Any]]:
    """The labels of all the boxes, which have the same axes, in the order of a group's axes."""
    leading = ("network", "method", "n")
    order = [*leading, *(axis for axis in boxes[0] if axis not in (*leading, "seed")), "seed"]
    return {axis: distinct(label for box in boxes for label in box[axis]) for axis in order}


def model_grid(part: ModelStudy, networks: Networks, reader: StoreReader, only: Points) -> Grid:
    """Lay a model's boxes over what the store holds. Refuses what may not share its group."""
    boxes, stored = sized_boxes(part, networks), reader.layouts.get(part.name)
    axes = union_axes(boxes)
    defaults = {name: canonical(p.default) for name, p in settings_of(part.name).items()}
    earlier_defaults = _earlier_defaults(part, stored, defaults)
    values = defaults | earlier_defaults | part.given
    methods = methods_of(part.name)
    record = ModelRecord.of(
        get_model(part.name), [methods[x] for x in axes["method"] if x in methods]
    )
    if stored and "time_limit" not in axes:
        limit = values["time_limit"]
        if stored.settings.get("time_limit", limit) != limit:  # another limit is no other problem
            axes["time_limit"] = [limit]
    used = [settings_of(part.name, method) for method in record.methods]
    recorded = {name for names in used for name in names} - {*axes, *FREE_TO_CHANGE}
    present, absent, unasked = _networks(part, boxes, values, networks)
    earlier = [(network, n) for network, n in stored.attrs.get(UNASKED, [])] if stored else []
    spec = GroupSpec(
        name=part.name,
        axes=axes,
        variables=VARIABLES,
        lengths={"node": max((pick.n for pick in present), default=1), "trace": TRACE_POINTS},
        settings={name: value for name, value in values.items() if name in recorded},
        defaults={name: value for name, value in defaults.items() if isinstance(value, Label)},
        implied=stored_settings(stored) if stored else {},
        networks=[_stored(pick, networks) for pick in present],
        attrs=_sense(part, values)
        | _unasked_attribute({*earlier, *unasked})
        | ({EARLIER_DEFAULTS: sorted(earlier_defaults)} if earlier_defaults else {}),
        retryable=(SKIPPED, FAILED),
    )
    layout = planned(reader.backend, reader.layouts, spec)
    everywhere = {name for name in values if all(name in names for names in used)}
    spec, asked = _widened(spec, layout.axes, everywhere - {"time_limit"})
    boxes = [asked | dict(box) for box in boxes]
    if only is not None:
        points = [{axis: [label] for axis, label in canonical(point).items()} for point in only]
        boxes = [{**box, **point} for box in boxes for point in points]
    inapplicable = _inapplicable(part.name, axes["method"])
    anew = [pair for pair in earlier if pair not in absent]
    return Grid(part.name, spec, layout, boxes, record, values, absent, inapplicable, anew)


def earlier_default_names(stored: Layout) -> list[str]:
    """The settings of a group that may lie at the default of an earlier release."""
    of_methods = [] if ASKED in stored.attrs else [name for name in stored.settings if "." in name]
    return list(stored.attrs.get(EARLIER_DEFAULTS, of_methods))


def _earlier_defaults(
    part: ModelStudy, stored: Layout | None, defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """The GAs' settings that a store of release 0.1 holds at other values than today's defaults.

    A study that does not give them goes on with the stored ones, so that its runs stay comparable.
    """
    if stored is None:
        return {}
    names = earlier_default_names(stored)
    return {
        name: value
        for name, value in stored.settings.items()
        if name in names and name not in (*part.given, *part.axes)
        if value != defaults.get(name, value)
    }


def _inapplicable(model: str, methods: Iterable[str]) -> dict[str, str]:
    reasons = {}
    for method in methods:
        try:
            get_method(model, method)
        except NotApplicableError as error:
            reasons[method] = str(error)
    return reasons


def _networks(
    part: ModelStudy, boxes: Sequence[Any], values: Mapping[str, Any], networks: Networks
) -> tuple[list[Pick], dict[tuple[str, int], str], list[tuple[str, int]]]:
    """The networks that the boxes need; why some do not exist; and the sizes not asked for."""
    present, absent, unasked = [], {}, []
    at_own_sizes = len(part.boxes) == 1 and "n" not in part.boxes[0]
    for box, label in ((x, label) for x in boxes for label in x["network"]):
        own = networks.own_size(label) if at_own_sizes else None
        seeds = box.get("instance_seed", [values.get("instance_seed", 0)])
        for n in box["n"]:
            if own not in (None, n):
                absent[label, n] = f"The study gave no n, so {label} is solved at its own {own}."
                unasked.append((label, n))
                continue
            picks = [Pick(label, n, seed) for seed in seeds]
            try:
                networks.fingerprint(picks[0])
                present += picks
            except NotApplicableError as error:
                absent[label, n] = str(error)
    return list(dict.fromkeys(present)), absent, unasked


def _stored(pick: Pick, networks: Networks) -> StoredNetwork:
    network = networks.get(pick)
    arrays = partial(_arrays, pick, networks)
    return StoredNetwork(pick._asdict(), networks.fingerprint(pick), network.describe(), arrays)


def _arrays(pick: Pick, networks: Networks) -> Any:
    return networks.get(pick).to_arrays()


def _unasked_attribute(pairs: set[tuple[str, int]]) -> dict[str, Any]:
    return {UNASKED: [list(pair) for pair in sorted(pairs)]} if pairs else {}


def _sense(part: ModelStudy, values: Mapping[str, Any]) -> dict[str, Any]:
    first = {axis: labels[0] for axis, labels in part.axes.items()}
    model, first = get_model(part.name), {**values, **first}
    for axis, labels in part.axes.items() if model.source_hash else ():
        if any(model.sense(first | {axis: label}) != model.sense(first) for label in labels):
            raise InputError(f"{axis} turns the sense of {model.name}: make that two models.")
    return {"sense": model.sense(first)}


def _widened(
    spec: GroupSpec, stored: Mapping[str, list[Label]], never_shared: set[str]
) -> tuple[GroupSpec, dict[str, list[Label]]]:
    """The spec with the stored labels at which its runs may lie, and its own labels."""
    axes = {axis: list(labels) for axis, labels in spec.axes.items()}
    for axis in list(stored)[3:]:
        if axis not in axes and axis not in never_shared:
            if axis in spec.settings:
                axes[axis] = [spec.settings[axis]]
            elif axis not in FREE_TO_CHANGE:
                axes[axis] = list(stored[axis])  # no method of this study reads it
    wide = dict(axes)
    for axis in list(axes)[3:]:
        if axis not in never_shared:
            wide[axis] = distinct([*axes[axis], *stored[axis]])
    settings = {name: value for name, value in spec.settings.items() if name not in axes}
    return replace(spec, axes=wide, settings=settings), axes
