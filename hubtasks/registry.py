"""The models and methods that this process knows, and the settings that each takes."""

import importlib
from collections.abc import Mapping
from typing import Any

from hubtasks.method import Method
from hubtasks.model import Model
from hubtasks.parameters import Integer, Number, Parameter
from instances.errors import InputError, NotApplicableError
from instances.wording import suggestion

BUILTIN_MODELS = ("median", "center", "covering", "green", "hierarchical", "reliable", "queueing")
BUILTIN_METHODS = ("exact", "mip", "ga", "paper")
HEURISTICS = ("ga", "paper")

TIME_LIMIT = Parameter("time_limit", "seconds a run", Number(positive=True, unlimited=True), 600.0)
SEED = Parameter("seed", "seed of a method that draws random numbers", Integer(0), 0)


def model_names() -> list[str]:
    return list(BUILTIN_MODELS)


def method_names() -> list[str]:
    return list(BUILTIN_METHODS)


def get_model(name: str) -> Model:
    if name not in model_names():
        raise InputError(f"There is no model {name!r}. {suggestion(name, model_names())}")
    model: Model = importlib.import_module(f"hubtasks.models.{name}").MODEL
    return model


def methods_of(model: str) -> dict[str, Method]:
    """The methods that solve this model: its own, and the plug-ins that take it."""
    return {method.name: method for method in get_model(model).methods}


def get_method(model: str, name: str) -> Method:
    """The method of this name, as it solves this model."""
    methods = methods_of(model)
    if not isinstance(name, str) or name not in method_names():
        raise InputError(f"method cannot be {name!r}. {suggestion(name, method_names())}")
    if name not in methods:
        instead = "exact" if name == "mip" else "ga"
        raise NotApplicableError(f"{model} has no {name!r} method: use {instead!r}.")
    return methods[name]


def settings_of(model: str, method: str | None = None) -> dict[str, Parameter]:
    """All that a run of this model depends on: by this method, or by any that solves it."""
    parameters = [*get_model(model).parameters, TIME_LIMIT]
    for each in methods_of(model).values() if method is None else [get_method(model, method)]:
        parameters += [*[SEED] * each.seeded, *each.settings]
    return {parameter.name: parameter for parameter in parameters}


def find_setting(model: str, name: str) -> Parameter:
    known = settings_of(model)
    if name not in known:
        raise InputError(f"{model} has no setting {name!r}. {suggestion(name, known)}")
    return known[name]


def flattened(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with `ga={"islands": 4}` as `"ga.islands"`, and without those left at None."""
    flat = {}
    for name, value in settings.items():
        if isinstance(value, Mapping) and name in method_names():
            flat.update({f"{name}.{key}": item for key, item in value.items()})
        else:
            flat[name] = value
    return {name: value for name, value in flat.items() if value is not None}
