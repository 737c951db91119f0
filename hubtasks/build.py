"""From a user's settings to a problem."""

import json
from collections.abc import Mapping
from typing import Any

from hubtasks.clock import off_the_clock
from hubtasks.parameters import Parameter
from hubtasks.problem import Problem
from hubtasks.registry import get_model
from instances.network import Network

_costly_defaults: dict[str, Any] = {}


def build_problem(model: str, network: Network, settings: Mapping[str, Any]) -> Problem:
    """The problem under these settings. Those that are not the model's own are passed over."""
    values = _resolved(model, network, settings)
    costly = costly_defaults(model, network, settings)
    for parameter in get_model(model).parameters:
        if parameter.name in costly:
            value = costly[parameter.name]
            values[parameter.name] = parameter.kind.resolve(parameter.name, value, network)
    problem = get_model(model).problem(network, values)
    problem.derived.update(costly)
    return problem


def costly_defaults(model: str, network: Network, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that take solving to find and are not given. A process finds each once."""
    found = {}
    for parameter in get_model(model).parameters:
        if parameter.costly is None or settings.get(parameter.name) is not None:
            continue
        values = _resolved(model, network, settings)
        inputs = {name: values[name] for name in parameter.costly.depends_on}
        key = json.dumps([model, parameter.name, network.fingerprint, inputs], default=_listed)
        if key not in _costly_defaults:
            with off_the_clock():
                _costly_defaults[key] = parameter.costly.compute(network, inputs)
        found[parameter.name] = _costly_defaults[key]
    return found


def _listed(array: Any) -> Any:
    return array.tolist()


def _resolved(model: str, network: Network, settings: Mapping[str, Any]) -> dict[str, Any]:
    def resolve(parameter: Parameter) -> Any:
        value = settings.get(parameter.name)
        value = parameter.default if value is None else value
        return None if value is None else parameter.kind.resolve(parameter.name, value, network)

    return {parameter.name: resolve(parameter) for parameter in get_model(model).parameters}
