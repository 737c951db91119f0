"""The protocol of a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hubtasks.method import Method
from hubtasks.parameters import Parameter
from hubtasks.problem import Problem
from instances.errors import NotApplicableError
from instances.network import Network


@dataclass(frozen=True)
class Model:
    """A family of problems: its parameters, its evaluator and the methods that come with it."""

    name: str
    summary: str
    parameters: tuple[Parameter, ...]
    problem: Callable[[Network, Mapping[str, Any]], Problem]
    methods: tuple[Method, ...]
    sense: Callable[[Mapping[str, Any]], str] = lambda settings: "min"
    """Whether the objective is minimised ("min") or maximised ("max") under the given settings."""
    source_hash: str = ""
    """Of a plug-in's source. Empty for a built-in model."""
    source: Any = None
    """The files or module that a worker loads a plug-in from; None to send it by value."""

    def method(self, name: str) -> Method:
        """The model's own method of this name."""
        for method in self.methods:
            if method.name == name:
                return method
        raise NotApplicableError(f"{self.name} has no {name!r} method.")
