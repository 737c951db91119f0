"""Whoever does what the messages say gets the right network or a refusal, never a wrong one."""

import random
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from instances import InputError, load_network
from tests.support.network_files import write, write_workbook

NAMES = ["Ayr", "Bath", "Cork", "Deal", "Ely", "Fife", "Goole", "Hull", "Ince"]


@dataclass
class Case:
    """A network, its tables as rows of cells, and the answers that only its author knows."""

    flow: np.ndarray
    distance: np.ndarray
    names: list[str]
    tables: dict[str, list[list]] = field(default_factory=dict)
    answers: dict[str, object] = field(default_factory=lambda: {"first": "flow"})


def drawn(rng):
    n = rng.randint(4, 8)
    points = np.array([divmod(spot, 900) for spot in rng.sample(range(900**2), n)])
    flow = np.array(
        [[rng.randint(40, 10 ** rng.randint(2, 4)) for _ in range(n)] for _ in range(n)]
    )
    if rng.random() < 0.7:
        np.fill_diagonal(flow, 0)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    return Case(flow, distance, rng.sample(NAMES, n)), points.tolist()


def whole_file(rng, layout):
    case, points = drawn(rng)
    n = len(points)
    case.names = [str(node + 1) for node in range(n)]
    shown = case.distance + rng.choice([0, 0, 9999]) * np.eye(n)
    first, second = case.flow.tolist(), shown.tolist()
    if layout != "ap" and rng.random() < 0.3:
        first, second, case.answers["first"] = second, first, "distance"
    cells = [(i, j, first[i][j], second[i][j]) for i, j in np.ndindex(n, n)]
    costs = [[rng.randint(100, 999)] for _ in range(n * rng.randint(0, 2))]
    case.tables["network"] = {
        "cab": [[n], *rng.choice([[], [["ALL"]]]), *first, *second],
        "two columns": [[n], *([a, b] for _, _, a, b in cells)],
        "side by side": [[n], *(a + b for a, b in zip(first, second, strict=True))],
        "ap": [[n], *points, *first, [2], [3], [0.75], [2], *costs],
        "numbered list": [[i + 1, j + 1, a, b] for i, j, a, b in cells],
    }[layout]
    return case


def matrix_rows(rng, values, names, diagonal):
    rows = [
        [diagonal if i == j and not v else v for j, v in enumerate(row)]
        for i, row in enumerate(values.tolist())
    ]
    if rng.random() < 0.4:
        return rows
    return [["", *names], *([name, *row] for name, row in zip(names, rows, strict=True))]


def separate_tables(rng, layout):
    case, points = drawn(rng)
    names, n = case.names, len(points)
    pairs = [(i, j) for i, j in np.ndindex(n, n) if i != j or case.flow[i, j]]
    listed = [[names[i], names[j], int(case.flow[i, j])] for i, j in pairs]
    total = [["Total", "", int(case.flow.sum())]]
    nodes = [[name, *point] for name, point in zip(names, points, strict=True)]
    flow = [["from", "to", "parcels"], *listed, *total]
    if layout == "matrices":
        flow = matrix_rows(rng, case.flow, names, rng.choice([0, "", "-"]))
        case.tables["distance"] = matrix_rows(rng, case.distance, names, rng.choice([0, "", 9999]))
    elif layout == "lists":
        both = [(i, j) for i, j in pairs if i < j or (n % 2 and i != j)]
        rows = ([names[i], names[j], case.distance[i, j].item()] for i, j in both)
        case.tables["distance"] = [["from", "to", "km"], *rows]
    elif layout == "extract":
        rows = [
            [a, b, share, carrier]
            for a, b, w in listed
            for share, carrier in ((w - 19, "Q"), (19, "R"))
        ]
        flow = [["origin", "dest", "passengers", "carrier"], *rows, *total]
    elif layout == "census":
        flow = [["work", "home", "jobs"], *([b, a, w] for a, b, w in listed), *total]
        case.answers |= {"origin": "home", "destination": "work"}
    elif layout == "gazetteer":
        nodes.insert(rng.randrange(n), ["Nowhere", 5, 5])
        case.answers["idle"] = "drop"
    elif layout == "links":
        ring = np.roll(np.eye(n), 1, axis=1)
        links = case.distance * (ring + ring.T)
        rows = [[names[i], names[j], links[i, j].item()] for i, j in np.argwhere(links)]
        case.tables["distance"] = [["from", "to", "km"], *rows, ["Total", "", links.sum().item()]]
        case.distance = shortest_path(links)
    case.tables |= {"flow": flow, "nodes": [["name", "x", "y"], *nodes]}
    return case


LAYOUTS = dict.fromkeys(["cab", "two columns", "side by side", "ap", "numbered list"], whole_file)
LAYOUTS |= dict.fromkeys(
    ["matrices", "lists", "extract", "census", "gazetteer", "links"], separate_tables
)


def damage(rng, rows, kind, has_total):
    """Harm one row below the first, in a way that leaves a trace in the file."""
    at = rng.randrange(1, len(rows) - has_total)
    cell = rng.randrange(len(rows[at]))
    if kind == "lost row":
        del rows[at]
    elif kind == "copied row":
        rows.insert(at, list(rows[at]))
    elif kind == "lost cell":
        del rows[at][cell]
    elif kind == "extra cell":
        rows[at].insert(cell, 77)
    elif kind == "cut short":
        del rows[max(4, min(at, len(rows) - 4)) :]
    elif kind == "failed formula":
        rows[at][cell] = rng.choice(["#REF!", "#DIV/0!", "#N/A"])
    elif kind == "typing error":
        rows[at][cell] = f"{rows[at][cell]}o"


DAMAGE = [
    "none",
    "lost row",
    "copied row",
    "lost cell",
    "extra cell",
    "cut short",
    "failed formula",
    "typing error",
]


def following_advice(path, answers):
    """Take every option that a message or a warning offers, whether or not its `if` holds.

    Returns the network, or None, and the warnings that no option would settle.
    """
    offers = {"missing": "zero", "diagonal": "zero", "repeats": "sum", "paths": "shortest"}
    offers = {"idle": "drop"} | answers | offers
    options = {}
    while True:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                network, said = load_network(path, **options), ""
            except InputError as error:
                network, said = None, str(error)
        named = re.findall(r"--(\w+) ", said or " ".join(str(w.message) for w in caught))
        new = {key: offers[key] for key in named if key in offers and key not in options}
        if not new:
            return network, caught
        options |= new


def is_right(network, case):
    names = [name.removesuffix("o") for name in network.names]  # beside bare tables, any name goes
    if sorted(names) != sorted(case.names):
        return False
    order = np.ix_(*[[names.index(name) for name in case.names]] * 2)
    return np.array_equal(network.flow[order], case.flow) and np.allclose(
        network.distance[order], case.distance
    )


def outcome(seed, layout, kind, folder):
    rng = random.Random(f"{seed} {layout} {kind}")
    case = LAYOUTS[layout](rng, layout)
    rows = case.tables[rng.choice(sorted(case.tables))]
    damage(rng, rows, kind, has_total=rows[-1][0] == "Total")
    folder.mkdir()
    if kind == "failed formula" and rng.random() < 0.5:
        path = write_workbook(folder / "book.xlsx", case.tables)
    else:
        path, between = folder, rng.choice(",;\t" + " " * ("network" in case.tables))
        for name, rows in case.tables.items():
            write(folder / f"{name}.txt", "".join(between.join(map(str, r)) + "\n" for r in rows))
    network, warned = following_advice(path, case.answers)
    if network is None:
        return "refused"
    return "right" if is_right(network, case) else "warned" if warned else "wrong"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_following_the_advice_never_gives_a_wrong_network(layout, tmp_path):
    outcomes = {
        (seed, kind): outcome(seed, layout, kind, tmp_path / f"{seed} {kind}")
        for seed in range(8)
        for kind in DAMAGE
    }
    assert [case for case, found in outcomes.items() if found == "wrong"] == []
    assert {found for (_, kind), found in outcomes.items() if kind == "none"} == {"right"}
    assert Counter(outcomes.values())["refused"] > 4
