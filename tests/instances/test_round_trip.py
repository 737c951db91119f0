import random

import numpy as np
import pytest

from instances.errors import InputError
from instances.loading import load_network
from instances.names import name_key
from tests.support import network_files as files


def write_sample(rng, folder):
    """A random network in random layouts. Returns it, its path and the options it may need."""
    sample = files.random_sample(rng)
    layouts = {role: rng.choice(files.LAYOUTS) for role in ("flow", "distance")}
    shuffle = not {"bare", "numbered"} & set(layouts.values())
    tables = {
        role: files.table_rows(rng, role, getattr(sample, role), sample.names, layout, shuffle)
        for role, layout in layouts.items()
    }
    if not shuffle or rng.random() < 0.3:
        tables["nodes"] = [["name", "fixed cost"], *([name, 7.0] for name in sample.names)]
    folder.mkdir()
    if rng.random() < 0.15:
        return sample, files.write_workbook(folder / "book.xlsx", tables), {}
    decimal = rng.choice(".,")
    for role, rows in tables.items():
        (folder / f"{role}.csv").write_bytes(files.as_text(rng, rows, sample.code_page, decimal))
    return sample, folder, {"decimal": decimal, "encoding": sample.code_page}


def load_answering_doubts(path, answers):
    """Give an option only when a message asks for it."""
    given = {}
    while True:
        try:
            return load_network(path, **given)
        except InputError as error:
            asked = [key for key in answers if f"--{key} " in str(error) and key not in given]
            if not asked:
                raise
            given[asked[0]] = answers[asked[0]]


def check_round_trip(seed, folder):
    sample, path, answers = write_sample(random.Random(seed), folder)
    network = load_answering_doubts(path, answers)
    keys = list(map(name_key, network.names))
    assert sorted(keys) == sorted(map(name_key, sample.names))
    order = [keys.index(name_key(name)) for name in sample.names]
    np.testing.assert_array_equal(network.flow[np.ix_(order, order)], sample.flow)
    np.testing.assert_array_equal(network.distance[np.ix_(order, order)], sample.distance)


@pytest.mark.parametrize("first_seed", range(0, 300, 100))
def test_random_networks_in_every_layout_and_spelling_read_back_equal(first_seed, tmp_path):
    for seed in range(first_seed, first_seed + 100):
        check_round_trip(seed, tmp_path / str(seed))


def classic_text(rng, layout):
    n = rng.randint(5, 9)
    points = np.array([[rng.uniform(-500, 500), rng.uniform(0, 900)] for _ in range(n)]).round(2)
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    flow = np.array([[float(int(10 ** rng.uniform(0, 4))) for _ in range(n)] for _ in range(n)])
    rows = {
        "cab": [[n], *flow.tolist(), [], *distance.tolist()],
        "ap": [[n], *points.tolist(), *flow.tolist(), [2], [3.0], [0.75], [2.0]],
        "list": [[i + 1, j + 1, flow[i, j], distance[i, j]] for i in range(n) for j in range(n)],
    }[layout]
    gap, end = rng.choice([" ", "\t", "   ", ","]), rng.choice(["\n", "\r\n", " \n"])
    prose = rng.choice(["", "Collected in 1970, see volume 4(3).\n\n"])
    return flow, distance, prose + "".join(gap.join(map(str, row)) + end for row in rows)


@pytest.mark.parametrize("layout", ["cab", "ap", "list"])
def test_random_networks_in_the_classic_layouts_read_back_equal(layout, tmp_path):
    for seed in range(30):
        flow, distance, text = classic_text(random.Random(seed), layout)
        network = load_network(files.write(tmp_path / "network.txt", text))
        np.testing.assert_array_equal(network.flow, flow)
        np.testing.assert_allclose(network.distance, distance, rtol=1e-12)


def check_mutation(seed, folder):
    """Returns whether the damaged files still gave a network."""
    rng = random.Random(seed)
    if seed % 3:
        _, path, options = write_sample(rng, folder)
    else:
        text = classic_text(rng, rng.choice(["cab", "ap", "list"]))[2]
        path, options = files.write(folder / "network.txt", text), {}
    victim = rng.choice(sorted(folder.iterdir()))
    victim.write_bytes(files.mutated(rng, victim.read_bytes()))
    try:
        network = load_network(path, **options)
    except InputError as error:
        message = str(error)
    else:
        assert np.isfinite(network.flow).all()
        assert not network.distance.diagonal().any()
        return True
    assert str(folder) in message
    assert "\n" not in message
    return False


@pytest.mark.filterwarnings("ignore::instances.errors.NetworkWarning", "error::RuntimeWarning")
def test_mutated_files_give_a_network_or_a_message_that_names_the_file(tmp_path):
    loaded = [check_mutation(seed, tmp_path / str(seed)) for seed in range(300)]
    assert 0 < sum(loaded) < len(loaded) / 2
