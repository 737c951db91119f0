"""The center's proofs, against bisection on the clauses, and its GA."""

from collections.abc import Iterator

from benchmarks.harness import Row, median_seconds, seconds, timed
from hubtasks.build import build_problem
from hubtasks.clock import Clock
from hubtasks.engines.radius.decision import Decider
from hubtasks.method import Run
from hubtasks.registry import get_model
from hubtasks.solving import solve, warm_up
from instances.loading import load_network
from instances.network import Network
from tests.support.cases import known_optima

HUB_COUNTS = (2, 3, 4, 5, 10)
SEEDS = range(5)


def measure(repeats: int) -> Iterator[Row]:
    for method in ("exact", "mip", "ga"):
        warm_up("center", method)
    bisect(load_network("ap", 20), 3)  # loads CP-SAT
    yield against_bisection(load_network("ap", 100), repeats)
    network = load_network("ap", 200)
    for p, target in ((10, "55958.8 in 10 s"), (5, "")):
        result = solve("center", network, p=p)
        took = median_seconds(lambda p=p: solve("center", network, p=p), repeats)
        met = result.status == "optimal" and round(result.objective, 1) == 55958.8 and took < 10
        figures = f"{result.status}, {result.objective:.1f} in {seconds(took)}"
        yield Row(f"center `exact`, AP200, p = {p}", target, "", figures, met if target else None)
    yield hit_rate("center")


def against_bisection(network: Network, repeats: int) -> Row:
    """The baseline is slow, and runs once."""
    baseline, values = timed(lambda: [bisect(network, p) for p in HUB_COUNTS])
    results = [solve("center", network, p=p) for p in HUB_COUNTS]
    took = median_seconds(lambda: [solve("center", network, p=p) for p in HUB_COUNTS], repeats)
    agree = all(
        result.status == "optimal" and abs(result.objective / value - 1) < 1e-6
        for result, value in zip(results, values, strict=True)
    )
    return Row(
        f"center `exact`, AP{network.n}, p = 2 to 5 and 10, in total",
        "3×",
        f"bisection on CP-SAT clauses: {seconds(baseline)}",
        f"{seconds(took)} ({baseline / took:.0f}×)",
        agree and baseline >= 3 * took,
    )


def bisect(network: Network, p: int) -> float:
    """No heuristic, and every node's clauses. Each third question tests the best design so far."""
    problem = build_problem("center", network, {"p": p})
    options = Run(get_model("center"), settings={"warm_start": False})
    decider = Decider(problem, options, clauses_only=True)
    low, high, questions = 0.0, 2 * network.time.max(), 0
    while low < high * (1 - 1e-7):
        questions += 1
        limit = (low + high) / 2 if questions % 3 else high * (1 - 1e-8)
        hub_of = decider.decide(limit, p, p, Clock()).hub_of
        if hub_of is None:
            low = limit
        else:
            high = problem.longest_route(hub_of).time
    return high


def hit_rate(model: str) -> Row:
    hits = [
        solve(model, load_network(name, n), "ga", seed=seed, **settings).objective <= best + slack
        for name, n, settings, best, slack in known_optima(model)
        for seed in SEEDS
    ]
    what = f"{model} `ga`: known optima on CAB and AP reached, {len(SEEDS)} seeds"
    return Row(what, "95%", "", f"{sum(hits)} of {len(hits)}", sum(hits) >= 0.95 * len(hits))
