"""Reading a study, and refusing a bad one by the name of its key."""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flows.clusters.settings import checked_cluster
from flows.study.axes import axis_values
from flows.study.document import plain, read_document
from flows.study.keys import refuse_unknown, suggestion, table_at, whole_number
from flows.study.models import checked_labels, dotted, model_study, unused_settings
from flows.study.networks import network_sources
from flows.study.study import CORE_AXES, Study, slug
from hubtasks.parameters import Choice, Integer, Parameter
from hubtasks.registry import BUILTIN_MODELS, method_names
from instances.errors import InputError

StudySource = str | os.PathLike[str] | Mapping[str, Any]

OWN_KEYS = ("name", "store", "batch", "memory_limit")
TABLES = ("grid", "models", "networks", "cluster")
GRID_KEYS = ("model", *CORE_AXES)
SIZE = Parameter("n", "number of nodes", Integer(1))
LEAST_MEMORY = 10**6


def read_study(source: StudySource) -> Study:
    """Check a study file, or a dict of the same shape. Starts nothing and reads no network."""
    if isinstance(source, Mapping):
        document = plain(source)
        name = _text("name", document.get("name", "study"))
        return _study(document, name, Path.cwd(), f"{slug(name)}.zarr")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A study is a path or a dict, not {type(source).__name__}.")
    path = Path(source).expanduser()
    document = read_document(path)
    try:
        name = _text("name", document.get("name", path.stem))
        return _study(document, name, path.absolute().parent, f"{path.stem}.zarr")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _study(document: dict[str, Any], name: str, folder: Path, default_store: str) -> Study:
    tables = {key: table_at(key, document.get(key, {})) for key in TABLES}
    common = dotted({k: v for k, v in document.items() if k not in (*OWN_KEYS, *TABLES)})
    grid = dotted(tables["grid"])
    _refuse_misplaced(common, grid)
    if "model" not in grid or "network" not in grid:
        _refuse_incomplete(common, grid)
    networks = network_sources(grid.pop("network"), tables["networks"])
    axes = {key: axis_values(key, written) for key, written in grid.items()}
    models = _models(axes.pop("model"))
    methods = [
        str(method)
        for method in checked_labels(
            Parameter("method", "", Choice(tuple(method_names()))), axes.pop("method", ["exact"])
        )
    ]
    sizes: Any = checked_labels(SIZE, axes.pop("n")) if "n" in axes else None
    unused = [
        *unused_settings(axes, models, GRID_KEYS, "[grid]"),
        *unused_settings(common, models, (*OWN_KEYS, *TABLES, "ga", "paper"), "the study"),
    ]
    refuse_unknown(tables["models"], BUILTIN_MODELS, "[models]")
    own = {m: dotted(table_at(f"models.{m}", table)) for m, table in tables["models"].items()}
    for model in own.keys() - models:
        model_study(model, {}, {}, own[model])
    return Study(
        name=name,
        folder=folder,
        store=_location(_text("store", document.get("store", default_store)), folder),
        models=[model_study(model, axes, common, own.get(model, {})) for model in models],
        networks=networks,
        methods=methods,
        sizes=sizes,
        batch=whole_number("batch", document["batch"]) if "batch" in document else None,
        memory_limit=_bytes(document["memory_limit"]) if "memory_limit" in document else None,
        cluster=checked_cluster(tables["cluster"], folder),
        notes=[f"No model of this study uses {key}." for key in unused],
    )


def _refuse_misplaced(common: Mapping[str, Any], grid: Mapping[str, Any]) -> None:
    for key in GRID_KEYS:
        if key in common:
            raise InputError(f"{key} belongs under [grid].")
    for key in OWN_KEYS:
        if key in grid:
            raise InputError(f"{key} belongs at the top of the study, above [grid].")
    for key in common.keys() & BUILTIN_MODELS:
        raise InputError(f"Write [models.{key}] for [{key}].")


def _refuse_incomplete(common: Mapping[str, Any], grid: Mapping[str, Any]) -> None:
    missing = "grid" if not grid else "model" if "model" not in grid else "network"
    for key in grid or common:
        if suggestion(key, [missing]).startswith(" Did"):
            refuse_unknown([key], [missing], "[grid]" if grid else "the study")
    if not grid:
        raise InputError("The study needs a [grid] with a model and a network.")
    example = "median" if missing == "model" else "random"
    raise InputError(f'[grid] needs a {missing}, such as {missing} = "{example}".')


def _models(values: list[Any]) -> list[str]:
    for value in values:
        if value not in BUILTIN_MODELS:
            raise InputError(f"grid.model has no {value!r}.{suggestion(value, BUILTIN_MODELS)}")
    return list(dict.fromkeys(values))


def _text(key: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip() or re.search(r"[\x00-\x1f\x7f]", value):
        raise InputError(f"{key} must be one line of text, not {value!r:.60}.")
    return value.strip()


def _location(store: str, folder: Path) -> str:
    return store if "://" in store else str(folder / Path(store).expanduser())


def _bytes(value: object) -> int:
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([KMGT])(i?)B?\s*", str(value), re.IGNORECASE)
    if match:
        unit = math.pow(1024 if match[3] else 1000, "KMGT".index(match[2].upper()) + 1)
        if LEAST_MEMORY <= (size := float(match[1]) * unit) < math.inf:
            return int(size)
    raise InputError(f'memory_limit must be a size with its unit, such as "4 GB", not {value!r}.')
