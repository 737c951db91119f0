"""Every setting that a run can take, and which of them a model and method depend on."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from hubtasks.ga.settings import ga_parameters, paper_parameters
from hubtasks.model import METHODS
from hubtasks.parameters.parameter import Parameter, suggestion
from hubtasks.parameters.scalars import Choice, Flag, Integer, Number
from hubtasks.registry import get_model
from instances.errors import InputError

METHOD = Parameter("method", "how to solve", Choice(METHODS), "exact")
TIME_LIMIT = Parameter("time_limit", "seconds a run", Number(positive=True, unlimited=True), 600.0)
SEED = Parameter("seed", "seed of the GA", Integer(0), 0)
SOLVER = Parameter(
    "solver", "auto, highs, scip or cp-sat", Choice(("auto", "highs", "scip", "cp-sat")), "auto"
)
THREADS = Parameter("threads", "threads for the solver and BLAS", Integer(1, 1024), 1)
WARM_START = Parameter("warm_start", "start the proof from a short GA run", Flag(), True)


@cache
def settings_of(model: str, method: str | None = None) -> dict[str, Parameter]:
    """All that a run of this model depends on: by this method, or by any that it has."""
    entry = get_model(model)
    by_method = {
        "exact": (THREADS, WARM_START),
        "mip": (SOLVER, THREADS, WARM_START),
        "ga": (SEED, *ga_parameters(entry.ga_defaults)),
        "paper": (SEED, *paper_parameters()),
    }
    methods = entry.methods if method is None else [method]
    parameters = [*entry.parameters, TIME_LIMIT, *(p for m in methods for p in by_method[m])]
    return {parameter.name: parameter for parameter in parameters}


def find_setting(model: str, name: str) -> Parameter:
    known = settings_of(model)
    if name not in known:
        raise InputError(f"{model} has no setting {name!r}. {suggestion(name, known)}")
    return known[name]


def flattened(settings: Mapping[str, Any]) -> dict[str, Any]:
    """`ga={"islands": 4}` as `"ga.islands"`, without the settings left at None."""
    flat = {}
    for name, value in settings.items():
        if name in ("ga", "paper") and isinstance(value, Mapping):
            flat.update({f"{name}.{key}": item for key, item in value.items()})
        else:
            flat[name] = value
    return {name: value for name, value in flat.items() if value is not None}
