"""Each model's GA against its proof, on drawn networks and settings, tight limits among them."""

import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Row
from benchmarks.hits import Attempt, Case, attempts_at, hit_row, run
from hubtasks.build import build_problem
from instances.loading import load_network

NETWORKS = ("cities:IR", "cities:TR", "cab", "ap", "random", "tr")
DRAWS_A_NETWORK = 6
PROOF_SECONDS = 5

Pick = Callable[[Any], Any]
Draw = Callable[[Pick, str], Case]


def measure(repeats: int) -> Iterator[Row]:
    """Each repeat is another seed. Instances without a quick proof are left out."""
    for label in DRAWS:
        attempts: list[Attempt] = []
        model = label.split()[-1]
        for case in drawn_cases(label):
            if (proof := run(model, case, time_limit=PROOF_SECONDS)).status == "optimal":
                attempts += attempts_at(model, case, proof, range(repeats))
        yield hit_row(label, attempts, "drawn instances")


def _with_deadlines(pick: Pick) -> dict[str, Any]:
    return {"p": pick((3, 4, 5)), "alpha": pick((0.2, 0.5, 0.8)), "phi": pick((0.5, 0.8, 1))}


def _median(pick: Pick, name: str) -> Case:
    return name, _size(pick, name), {"p": pick((3, 5, 8, 12)), "alpha": pick((0.2, 0.6, 1))}


def _fixed_charge(pick: Pick, name: str) -> Case:
    n, alpha = _size(pick, name), pick((0.2, 0.6, 1))
    usual = np.mean(build_problem("fixed_charge", load_network(name, n), {}).settings["fixed_cost"])
    costs = [usual * pick((0.4, 0.7, 1, 1.6)) for _ in range(n)]
    return name, n, {"alpha": alpha, "fixed_cost": (pick((0.2, 1)) * np.array(costs)).tolist()}


def _capacitated(draw: Draw) -> Draw:
    def drawn(pick: Pick, name: str) -> Case:
        _, n, settings = draw(pick, name)
        even_share = pick((1.3, 2)) * load_network(name, n).flow.sum() / settings.get("p", 4)
        capacity = [even_share * pick((0.6, 0.8, 1, 1.3)) for _ in range(n)]
        return name, n, settings | {"hub_capacity": capacity}

    return drawn


def _multiple(draw: Draw) -> Draw:
    def drawn(pick: Pick, name: str) -> Case:
        _, n, settings = draw(pick, name)
        return name, n, settings | {"allocation": "multiple"}

    return drawn


def _center(pick: Pick, name: str) -> Case:
    return name, _size(pick, name), {"p": pick((2, 3, 5, 8)), "alpha": pick((0.2, 0.6, 1))}


def _covering(pick: Pick, name: str) -> Case:
    return name, _size(pick, name), {"alpha": pick((0.2, 0.5, 0.8)), "phi": pick((0.5, 0.8, 1))}


def _size(pick: Pick, name: str) -> int:
    return int(pick((20, 25) if name == "cab" else (25, 50)))


def _green(pick: Pick, name: str) -> Case:
    n, settings = pick((15, 20)), _with_deadlines(pick)
    return name, n, settings | pick(({}, {"deadline_factor": 0.85}, {"capacity_factor": 0.5}))


def _hierarchical(pick: Pick, name: str) -> Case:
    n, settings = pick((10, 15)), _with_deadlines(pick)
    return name, n, settings | {"central": pick((2, 3)), "deadline_factor": pick((0.7, 0.85, 1))}


def _reliable(pick: Pick, name: str) -> Case:
    n, p = pick((10, 15)), pick((2, 3, 4))
    settings = {"p": p, "alpha": pick((0.2, 0.5, 0.8)), "failure": pick((0.05, 0.1, 0.3))}
    half_the_flow = {"capacity": float(f"{load_network(name, n).flow.sum() / 2:.3g}")}
    return name, n, settings | pick(({}, {"budget": 0}, {"direct_factor": 3}, half_the_flow))


def _queueing(pick: Pick, name: str) -> Case:
    settings = {"p": pick((3, 6, 10)), "alpha": pick((0.2, 0.5, 0.8))}
    return name, pick((20, 25)), settings | {"goal": pick(("profit", "loss"))}


DRAWS = {
    "median": _median,
    "capacitated median": _capacitated(_median),
    "multiple-allocation median": _multiple(_median),
    "fixed_charge": _fixed_charge,
    "capacitated fixed_charge": _capacitated(_fixed_charge),
    "multiple-allocation fixed_charge": _multiple(_fixed_charge),
    "center": _center,
    "covering": _covering,
    "green": _green,
    "hierarchical": _hierarchical,
    "reliable": _reliable,
    "queueing": _queueing,
}


def drawn_cases(model: str, seed: int = 2026) -> list[Case]:
    pick = random.Random(seed).choice
    return [DRAWS[model](pick, name) for name in NETWORKS * DRAWS_A_NETWORK]
