"""One model's grid, as the group of the store that holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from flows.cells import FAILED, SKIPPED, TRACE_POINTS, VARIABLES
from flows.study.networks import Networks, Pick
from flows.study.study import ModelStudy, Study
from hubtasks.registry import get_model, methods_of, settings_of
from instances.errors import NotApplicableError
from store.labels import Label, canonical, identity
from store.reader import StoreReader, planned
from store.spec import GroupSpec, StoredNetwork

FREE_TO_CHANGE = ("ga.placement", "threads")
"""Settings that never change a result, so a store does not hold a study to them."""
UNASKED = "sizes_not_asked"


@dataclass(frozen=True)
class Grid:
    """The study's labels come first on each axis. Stored ones may follow on an axis that a method
    ignores, so that a run which is stored there is found and not done again."""

    model: str
    spec: GroupSpec
    asked: tuple[slice, ...]
    values: dict[str, Any]
    """Every setting of the model where it is not an axis: as given, or its default."""
    absent: dict[tuple[str, int], str]
    """Why a network is left out at a size."""
    asked_anew: list[tuple[str, int]]
    """Networks and sizes that an earlier study, which gave no n, had skipped."""

    @property
    def axes(self) -> Mapping[str, Any]:
        return self.spec.axes

    def has(self, method: str) -> bool:
        return method in methods_of(self.model)

    def ignored_by(self, method: str) -> list[str]:
        used = settings_of(self.model, method)
        return [axis for axis in list(self.axes)[3:] if axis not in used]

    def fixed_for(self, method: str) -> dict[str, Any]:
        names = (name for name in settings_of(self.model, method) if name not in self.axes)
        return {name: self.values[name] for name in names if self.values[name] is not None}

    def pick(self, labels: Mapping[str, Any]) -> Pick:
        seed = labels.get("instance_seed", self.values.get("instance_seed", 0))
        return Pick(labels["network"], labels["n"], seed)


def study_axes(study: Study, part: ModelStudy, sizes: list[int]) -> dict[str, list[Any]]:
    rest = dict(part.axes)
    seeds = rest.pop("seed", [0])
    leading: dict[str, list[Any]] = {
        "network": list(study.networks),
        "method": study.methods,
        "n": sizes,
    }
    return {**leading, **rest, "seed": seeds}


def model_grid(
    study: Study, part: ModelStudy, sizes: list[int], networks: Networks, reader: StoreReader
) -> Grid:
    axes = study_axes(study, part, sizes)
    defaults = {name: canonical(p.default) for name, p in settings_of(part.name).items()}
    values = defaults | part.given
    used = [
        settings_of(part.name, method)
        for method in study.methods
        if method in methods_of(part.name)
    ]
    recorded = {name for names in used for name in names} - {*axes, *FREE_TO_CHANGE}
    seeds = axes.get("instance_seed", [values.get("instance_seed", 0)])
    present, absent, unasked = _networks(study, sizes, seeds, networks)
    stored = reader.layouts.get(part.name)
    earlier = [(network, n) for network, n in stored.attrs.get(UNASKED, [])] if stored else []
    spec = GroupSpec(
        name=part.name,
        axes=axes,
        variables=VARIABLES,
        lengths={"node": max((pick.n for pick in present), default=1), "trace": TRACE_POINTS},
        settings={name: value for name, value in values.items() if name in recorded},
        defaults={name: value for name, value in defaults.items() if isinstance(value, Label)},
        networks=[_stored(pick, networks) for pick in present],
        attrs=_sense(part, values) | _unasked_attribute({*earlier, *unasked}),
        retryable=(SKIPPED, FAILED),
    )
    everywhere = {name for name in values if all(name in names for names in used)}
    spec, asked = _widened(spec, planned(reader.backend, reader.layouts, spec).axes, everywhere)
    return Grid(part.name, spec, asked, values, absent, [p for p in earlier if p not in absent])


def _networks(
    study: Study, sizes: list[int], seeds: list[int], networks: Networks
) -> tuple[list[Pick], dict[tuple[str, int], str], list[tuple[str, int]]]:
    present, absent, unasked = [], {}, []
    for label in study.networks:
        own = networks.own_size(label) if study.sizes is None else None
        for n in sizes:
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
    return present, absent, unasked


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
    return {"sense": get_model(part.name).sense({**values, **first})}


def _widened(
    spec: GroupSpec, stored: Mapping[str, list[Label]], never_ignored: set[str]
) -> tuple[GroupSpec, tuple[slice, ...]]:
    axes = {axis: list(labels) for axis, labels in spec.axes.items()}
    for axis in list(stored)[3:]:
        if axis not in axes and axis not in never_ignored:
            if axis in spec.settings:
                axes[axis] = [spec.settings[axis]]
            elif axis not in FREE_TO_CHANGE:
                axes[axis] = list(stored[axis])  # no method of this study reads it
    asked = tuple(slice(len(labels)) for labels in axes.values())
    for axis in list(axes)[3:]:
        if axis not in never_ignored:
            own = {identity(label) for label in axes[axis]}
            axes[axis] += [label for label in stored[axis] if identity(label) not in own]
    settings = {name: value for name, value in spec.settings.items() if name not in axes}
    return replace(spec, axes=axes, settings=settings), asked
