"""A model's entry in the registry."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from hubtasks.clock import off_the_clock
from hubtasks.parameters.parameter import Parameter
from hubtasks.problem import Problem
from instances.errors import NotApplicableError
from instances.network import Network

METHODS = ("exact", "mip", "ga", "paper")
HEURISTICS = ("ga", "paper")


@dataclass(frozen=True)
class Model:
    """`methods` names, for each method, the module of the model's folder that holds it.

    A proving module has `solve(problem, options) -> Outcome`. A GA module has
    `search(problem) -> Search`; a paper's also has `settings(problem) -> GaSettings`.
    """

    name: str
    summary: str
    parameters: tuple[Parameter, ...]
    problem: Callable[[Network, Mapping[str, Any]], Problem]
    methods: Mapping[str, str]
    ga_defaults: Mapping[str, Any] = field(default_factory=dict)
    sense: Callable[[Mapping[str, Any]], str] = lambda settings: "min"
    """Whether the objective is minimised ("min") or maximised ("max") under the given settings."""

    def check_method(self, method: str) -> None:
        if method not in self.methods:
            instead = "ga" if method in HEURISTICS else "exact"
            raise NotApplicableError(f"{self.name} has no {method!r} method: use {instead!r}.")

    def load(self, method: str) -> ModuleType:
        self.check_method(method)
        with off_the_clock():
            return importlib.import_module(f"hubtasks.models.{self.name}.{self.methods[method]}")
