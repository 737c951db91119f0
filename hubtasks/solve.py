"""One run: a model, a network, a method and their settings in; a checked result out."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hubtasks.build import build_problem
from hubtasks.clock import Clock
from hubtasks.ga.engine import evolve
from hubtasks.ga.placement import Placement
from hubtasks.ga.settings import GaSettings
from hubtasks.model import HEURISTICS, Model
from hubtasks.outcome import Outcome
from hubtasks.problem import Problem
from hubtasks.proof import ProofOptions
from hubtasks.registry import get_model
from hubtasks.result import Result
from hubtasks.settings import METHOD, SEED, find_setting, flattened, settings_of
from hubtasks.verdict import judge
from instances.network import Network


def solve(
    model: str,
    network: Network,
    method: str = "exact",
    *,
    placement: Placement | None = None,
    **settings: Any,
) -> Result:
    """Settings of the model's other methods are checked and then passed over."""
    entry = get_model(model)
    entry.check_method(METHOD.kind.check("method", method))
    given = flattened(settings)
    chosen = _method_settings(entry, method, given)
    problem = build_problem(model, network, given)
    entry.load(method)
    with _thread_pools(model, method).limit(limits=chosen.get("threads", 1)):
        clock = Clock(chosen["time_limit"])
        if method in HEURISTICS:
            outcome = _search(entry, method, problem, chosen, clock, placement)
        else:
            outcome = _prove(entry, method, problem, chosen, clock)
        seconds = clock.elapsed
        return Result(
            model,
            method,
            network,
            seconds=seconds,
            derived=problem.derived,
            trace=outcome.trace,
            **judge(problem, outcome),
        )


@cache
def warm_up(model: str, method: str) -> None:
    """Load, and on first use compile, a method's kernels by solving a tiny network."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (6, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    solve(model, Network(flow=rng.uniform(1, 9, (6, 6)), distance=distance), method, time_limit=2)


@cache
def _thread_pools(model: str, method: str) -> ThreadpoolController:
    """Looked up anew for each method, which may have loaded another BLAS."""
    return ThreadpoolController()


def _method_settings(entry: Model, method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    models_own = {parameter.name for parameter in entry.parameters}
    checked = {
        name: (SEED if name == "seed" else find_setting(entry.name, name)).kind.check(name, value)
        for name, value in given.items()
        if name not in models_own
    }
    return {
        name: checked.get(name, parameter.default)
        for name, parameter in settings_of(entry.name, method).items()
        if name not in models_own
    }


def _prove(
    entry: Model, method: str, problem: Problem, chosen: Mapping[str, Any], clock: Clock
) -> Outcome:
    if obstacle := problem.obstacle():
        return Outcome(infeasible=True, message=obstacle)
    solver = chosen.get("solver", "auto")
    options = ProofOptions(entry, clock, solver, chosen["threads"], chosen["warm_start"])
    outcome: Outcome = entry.load(method).solve(problem, options)
    return outcome


def _search(
    entry: Model,
    method: str,
    problem: Problem,
    chosen: Mapping[str, Any],
    clock: Clock,
    placement: Placement | None,
) -> Outcome:
    if obstacle := problem.obstacle():
        return Outcome(message=obstacle)
    base = entry.load(method).settings(problem) if method == "paper" else GaSettings()
    own = {
        name.removeprefix(f"{method}."): value
        for name, value in chosen.items()
        if name.startswith(f"{method}.") and value is not None
    }
    settings = replace(base, **own)
    settings.check_stops(method, clock.limit)
    return evolve(entry, method, problem, settings, chosen["seed"], clock, placement)
