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
    """A family of problems: its parameters, its evaluator and the methods that come with it.

    Attributes:
        name: its name in studies and tables.
        summary: what it decides, in a few words.
        parameters: all that its problems depend on. Include `SITES`.
        problem: makes a `Problem` from a network and the parameters' values.
        methods: those that come with it.
        sense: gives "min" or "max" for the given settings.
        source_hash: of a plug-in's source, filled in when it is registered.
        source: the files or module that a worker loads a plug-in from; None to send it by value.
    """

    name: str
    summary: str
    parameters: tuple[Parameter, ...]
    problem: Callable[[Network, Mapping[str, Any]], Problem]
    methods: tuple[Method, ...]
    sense: Callable[[Mapping[str, Any]], str] = lambda settings: "min"
    source_hash: str = ""
    source: Any = None

    def method(self, name: str) -> Method:
        """Look up one of the model's own methods.

        Args:
            name: the method's name.

        Returns:
            The method.
        """
        for method in self.methods:
            if method.name == name:
                return method
        raise NotApplicableError(f"{self.name} has no {name!r} method.")
