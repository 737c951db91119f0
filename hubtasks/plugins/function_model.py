"""A user's model as one function over single allocations, with a GA and a proof by enumeration."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np

from hubtasks.builtin_methods import exact_method, island_ga
from hubtasks.ga.search import Search
from hubtasks.method import Outcome, Run
from hubtasks.model import Model
from hubtasks.parameters import ALPHA, INSTANCE_SEED, SITES, P, Parameter
from hubtasks.plugins.signatures import arguments, settings_from, summary_of
from hubtasks.plugins.sources import register_plugin
from hubtasks.problem import Design, Evaluation, Problem, allocation_violations
from hubtasks.verdict import SolverError
from instances.errors import InputError, NotApplicableError
from instances.network import Network

MOST_ENUMERATED = 5_000_000
NEAREST_HUBS = 4
"""The hubs to which local search tries to move a node."""
MOST_TRIALS = 2000
PAIRS_A_DESCENT = 20_000_000
"""Limits a descent's trials on large networks, taking an evaluation to cost n²."""


def model(function: Any = None, /, *, name: str | None = None, sense: str = "min") -> Any:
    """Make a function a model that `solve` and studies can run. Use it as a decorator.

    The function takes a `Network` and a design, whose `hub_of` and `hubs` are arrays of node
    indices, and returns the objective or an `Evaluation`. Its further parameters are the model's.
    Designs are single allocations with `p` hubs, or with any number if it has no parameter `p`.

    Args:
        function: the function, or a whole `hubgrid.protocol.Model`.
        name: the model's name in studies and tables. By default the function's.
        sense: "min" or "max".

    Returns:
        The function itself, which `solve` now accepts as its model, as it does the name.
    """
    if function is None:
        return partial(model, name=name, sense=sense)
    if isinstance(function, Model):
        return register_plugin(function, function.problem)
    if sense not in ("min", "max"):
        raise InputError(f'sense must be "min" or "max", not {sense!r}.')
    name = name or getattr(function, "__name__", "")
    own = tuple(map(_described, settings_from(function, "a network and a design")))
    taken = {parameter.name for parameter in own}
    entry = Model(
        name,
        summary_of(function, "a user's model"),
        (*own, *(each for each in (*SITES, INSTANCE_SEED) if each.name not in taken)),
        partial(FunctionProblem, name, function, own, sense),
        (exact_method(f"{__name__}:enumerate_designs"), island_ga(f"{__name__}:GeneralSearch")),
        lambda settings: sense,
    )
    function.__hubgrid__ = register_plugin(entry, function)
    return function


def _described(parameter: Parameter) -> Parameter:
    """A parameter that the built-in models have too is checked as theirs is."""
    for usual in (P, ALPHA, *SITES, INSTANCE_SEED):
        if usual.name == parameter.name:
            default = usual.default if parameter.default is None else parameter.default
            return replace(usual, default=default)
    return parameter


class FunctionProblem(Problem):
    """hubgrid checks that a design is an allocation; the user's function says the rest."""

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        own: tuple[Parameter, ...],
        sense: str,
        network: Network,
        values: Mapping[str, Any],
    ) -> None:
        super().__init__(network, values)
        self.name, self.sense = name, sense
        self.p = self.checked_p(values["p"]) if "p" in values else None
        self._function = partial(
            function, copy.deepcopy(network), **copy.deepcopy(arguments(own, self.values))
        )

    def evaluate(self, design: Design) -> Evaluation:
        if violations := allocation_violations(self, design.get("hub_of"), self.p):
            return Evaluation(math.nan, violations=violations)
        return self.score(np.asarray(design["hub_of"]))

    def score(self, hub_of: np.ndarray) -> Evaluation:
        """The function's evaluation of a design that is known to be an allocation."""
        hub_of = hub_of.astype(np.int64)
        hubs = np.flatnonzero(hub_of == np.arange(self.n))
        answer = self._function({"hub_of": hub_of, "hubs": hubs})
        evaluation = answer if isinstance(answer, Evaluation) else Evaluation(answer)
        objective, violations = evaluation.objective, evaluation.violations
        violations = [violations] if isinstance(violations, str) else list(violations)
        is_number = isinstance(objective, Real) and not isinstance(objective, bool)
        if not is_number or (math.isnan(objective) and not violations):
            raise SolverError(f"{self.name} returned {answer!r:.60} for an objective.")
        if math.isinf(objective) and not violations:
            violations = [f"the objective is {objective}"]
        return Evaluation(float(objective), dict(evaluation.terms), violations)


def enumerate_designs(problem: FunctionProblem, run: Run) -> Outcome:
    """The best design, proven by evaluating every one."""
    required = np.flatnonzero(problem.required).tolist()
    optional = np.flatnonzero(problem.eligible & ~problem.required).tolist()
    counts = range(max(1, len(required)), len(required) + len(optional) + 1)
    counts = counts if problem.p is None else range(problem.p, problem.p + 1)
    sizes = (math.comb(len(optional), p - len(required)) * p ** (problem.n - p) for p in counts)
    if any(total > MOST_ENUMERATED for total in itertools.accumulate(sizes)):
        raise NotApplicableError(
            f"exact enumerates the designs of {problem.name}, and here there are more than "
            f"{MOST_ENUMERATED:,}: use 'ga', or fewer nodes."
        )
    sign, best, least = 1 if problem.sense == "min" else -1, None, math.inf
    for p in counts:
        for chosen in itertools.combinations(optional, p - len(required)):
            hubs = [*required, *chosen]
            choices = [[node] if node in hubs else hubs for node in range(problem.n)]
            for hub_of in map(np.array, itertools.product(*choices)):
                if run.clock.expired:
                    return Outcome(best)
                evaluation = problem.score(hub_of)
                if evaluation.feasible and sign * evaluation.objective < least:
                    best, least = {"hub_of": hub_of}, sign * evaluation.objective
    return Outcome(best, sign * least, infeasible=best is None)


class GeneralSearch(Search):
    """GA operators that know a model by its evaluator alone. A genome is `hub_of`."""

    def __init__(self, problem: FunctionProblem) -> None:
        self.problem, self.nodes = problem, np.arange(problem.n)
        self.nearness = problem.network.distance + problem.network.distance.T
        self.optional = problem.eligible & ~problem.required
        self.trials = max(10, min(MOST_TRIALS, PAIRS_A_DESCENT // problem.n**2))
        # A population keeps coming back to the same designs.
        self._score = lru_cache(maxsize=5_000_000 // (problem.n + 50))(self._evaluate)
        self._descent = lru_cache(maxsize=2000)(self._descend)

    def create(self, count: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        sites = np.flatnonzero(self.optional)
        most = max(2, round(2 * math.sqrt(self.problem.n)))
        drawn = (self._hub_set(sites, rng.integers(1, most + 1), rng) for _ in range(count))
        return np.array([self._allocated(hubs) for hubs in drawn], np.int32)

    def cross(self, mothers: np.ndarray, fathers: np.ndarray, seed: int) -> np.ndarray:
        rng, children = np.random.default_rng(seed), np.empty_like(mothers)
        for child, mother, father in zip(children, mothers, fathers, strict=True):
            either = np.union1d(mother, father)
            count = len(np.unique(mother if rng.random() < 0.5 else father))
            hubs = self._hub_set(either[self.optional[either]], count, rng)
            child[:] = self._allocated(hubs, np.where(rng.random(len(child)) < 0.5, mother, father))
        return children

    def mutate(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        for genome in genomes:
            hubs = np.unique(genome)
            opened = rng.permutation(np.flatnonzero(self.optional & (genome != self.nodes)))[:1]
            closed = rng.permutation(hubs[self.optional[hubs]])[:1]
            if self.problem.p is None and rng.random() < 0.5:
                drop = len(hubs) > 1 and rng.random() < 0.5
                opened, closed = (opened[:0], closed) if drop else (opened, closed[:0])
                genome[:] = self._allocated(np.union1d(np.setdiff1d(hubs, closed), opened))
            elif len(opened) and len(closed) and rng.random() < 0.7:
                genome[:] = self._allocated(np.union1d(np.setdiff1d(hubs, closed), opened))
            else:
                moved = (genome != self.nodes) & (rng.random(len(genome)) < 4 / len(genome))
                genome[moved] = rng.choice(hubs, moved.sum())
        return genomes

    def improve(self, genomes: np.ndarray, seed: int) -> np.ndarray:
        for genome in genomes:
            genome[:] = self._descent(genome.tobytes())
        return np.array([self._score(genome.tobytes()) for genome in genomes])

    def decode(self, genome: np.ndarray) -> Design:
        return {"hub_of": genome}

    def _hub_set(self, sites: np.ndarray, count: Any, rng: np.random.Generator) -> np.ndarray:
        """The required hubs, and as many of these sites as make up p, or else `count`."""
        required = np.flatnonzero(self.problem.required)
        more = max(0, (self.problem.p or count) - len(required))
        return np.concatenate([required, rng.permutation(sites)[:more]])

    def _allocated(self, hubs: np.ndarray, preferred: np.ndarray | None = None) -> np.ndarray:
        """Each node at its preferred hub if that is open, and otherwise at the nearest."""
        hub_of = hubs[self.nearness[:, hubs].argmin(axis=1)]
        if preferred is not None:
            hub_of = np.where(np.isin(preferred, hubs), preferred, hub_of)
        hub_of[hubs] = hubs
        return hub_of.astype(np.int32)

    def _evaluate(self, genome: bytes) -> tuple[float, float]:
        evaluation = self.problem.score(np.frombuffer(genome, np.int32))
        cost = evaluation.objective * (1 if self.problem.sense == "min" else -1)
        return len(evaluation.violations), cost if math.isfinite(cost) else 1e300

    def _descend(self, genome: bytes) -> np.ndarray:
        """First-improvement local search, within a fixed number of trials."""
        hub_of, score = np.frombuffer(genome, np.int32), self._score(genome)
        order = np.random.default_rng(hub_of).permutation(self.nodes)
        trials = idle = 0
        for node in itertools.cycle(order):
            idle += 1
            for neighbour in self._neighbours(hub_of, node):
                trials += 1
                if (tried := self._score(neighbour.tobytes())) < score:
                    hub_of, score, idle = neighbour, tried, 0
                    break
            if idle >= len(order) or trials >= self.trials:
                break
        return hub_of

    def _neighbours(self, hub_of: np.ndarray, node: int) -> Iterator[np.ndarray]:
        """The node made the hub of its cluster, and the node moved to each of the nearest hubs."""
        hub = hub_of[node]
        if hub == node:
            return
        if self.optional[node] and self.optional[hub]:
            yield np.where(hub_of == hub, np.int32(node), hub_of)
        hubs = np.flatnonzero(hub_of == self.nodes)
        for other in hubs[np.argsort(self.nearness[node, hubs])[:NEAREST_HUBS]]:
            if other != hub:
                moved = hub_of.copy()
                moved[node] = other
                yield moved
