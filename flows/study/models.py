"""Which of a study's axes and fixed settings each model takes."""

from collections.abc import Iterable, Mapping
from typing import Any

from flows.study.keys import refuse_unknown, table_at
from flows.study.study import ModelStudy
from hubtasks.parameters import Parameter
from hubtasks.registry import BUILTIN_MODELS, settings_of
from instances.errors import InputError
from store.labels import Label, canonical, identity

SETTING_TABLES = ("ga", "paper")


def dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """`[ga]` with `islands = 4` is the setting "ga.islands"."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        entries = {key: value}
        if key in SETTING_TABLES:
            entries = {f"{key}.{name}": item for name, item in table_at(key, value).items()}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{min(twice)} is given twice.")
        flat |= entries
    return flat


def unused_settings(
    names: Iterable[str], models: list[str], also_known: Iterable[str], where: str
) -> list[str]:
    """The settings that only other models have. One that no model has is refused."""
    unused = [name for name in names if not any(name in settings_of(m) for m in models)]
    if unused:
        known = {name: None for model in (*models, *BUILTIN_MODELS) for name in settings_of(model)}
        refuse_unknown(unused, [*also_known, *known], where)
    return unused


def model_study(
    model: str, axes: Mapping[str, list[Any]], common: Mapping[str, Any], own: Mapping[str, Any]
) -> ModelStudy:
    parameters = settings_of(model)
    refuse_unknown(own, parameters, f"[models.{model}]")
    given = {
        name: _fixed(parameters[name], f"{prefix}{name}", value)
        for prefix, table in (("", common), (f"models.{model}.", own))
        for name, value in table.items()
        if name in parameters
    }
    for name in given:
        if name in axes:
            where = f"in [models.{model}]" if name in own else "for the whole study"
            raise InputError(f"{name} is an axis of [grid] and is also fixed {where}: keep one.")
    if "seed" in given:
        raise InputError("seed belongs under [grid].")
    labels = {
        name: checked_labels(parameters[name], values)
        for name, values in axes.items()
        if name in parameters
    }
    return ModelStudy(model, labels, given)


def checked_labels(parameter: Parameter, values: list[Any]) -> list[Label]:
    key = f"grid.{parameter.name}"
    if not parameter.kind.scalar:
        raise InputError(f"{key} cannot be an axis, as it takes a list: put it in [models.NAME].")
    labels = (canonical(parameter.kind.check(key, _rounded(value))) for value in values)
    return list({identity(label): label for label in labels}.values())


def _rounded(value: Any) -> Any:
    rounded = canonical(value)
    return value if rounded is None else rounded  # NaN stays, to be refused as such


def _fixed(parameter: Parameter, key: str, value: Any) -> Any:
    try:
        return canonical(parameter.kind.check(key, value))
    except InputError as error:
        if (
            parameter.kind.scalar
            and isinstance(value, list | dict)
            and _each_fits(parameter, value)
        ):
            raise InputError(f"{error} To try several values, put it under [grid].") from None
        raise


def _each_fits(parameter: Parameter, values: list[Any] | dict[str, Any]) -> bool:
    try:
        for value in values.values() if isinstance(values, dict) else values:
            parameter.kind.check(parameter.name, value)
    except InputError:
        return False
    return True
