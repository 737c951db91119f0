"""Files as researchers have published them. `hubgrid fetch` does not download these."""

import numpy as np
import pytest

from instances.errors import InputError
from instances.loading import load_network


def subfolder(data, name):
    if not (data / name).is_dir():
        pytest.skip(f"HUBGRID_DATA has no {name}/, which `hubgrid fetch` does not download")
    return data / name


@pytest.fixture
def wild(benchmark_data):
    return subfolder(benchmark_data, "wild")


@pytest.mark.parametrize("n", [10, 25, 40, 100])
def test_merged_ap_equals_its_authors_own(n, benchmark_data):
    theirs = load_network(subfolder(benchmark_data, "ap/aggregated") / f"{n}.3")
    ours = load_network("ap", n)
    np.testing.assert_allclose(ours.flow, theirs.flow, rtol=0, atol=1e-6)
    np.testing.assert_allclose(ours.coordinates, theirs.coordinates, rtol=0, atol=1e-6)


def test_the_turkish_workbook_read_as_a_users_file_is_tr(benchmark_data):
    read, builtin = load_network(benchmark_data / "tr/data.xlsx"), load_network("tr")
    assert read.names == builtin.names
    for table in ("flow", "distance", "time", "coordinates"):
        assert np.array_equal(getattr(read, table), getattr(builtin, table))


@pytest.mark.parametrize(
    ("file", "options", "scale"),
    [
        ("okelly.txt", {}, 1),
        ("CAB25_dist_x10000.txt", {}, 10_000),
        ("soft_computing_data.xlsx", {"pick": "25_nodes_CAB"}, 1),
    ],
)
def test_published_copies_of_cab_agree_with_the_builtin(file, options, scale, wild):
    network, cab = load_network(wild / file, **options), load_network("cab")
    assert np.array_equal(network.flow, cab.flow)
    np.testing.assert_allclose(network.distance / scale, cab.distance, rtol=1e-5)


@pytest.mark.parametrize(("file", "pick"), [("", "Turkish"), ("soft_computing_data.xlsx", "81")])
def test_published_copies_of_the_turkish_network_agree_with_the_builtin(file, pick, wild):
    network, tr = load_network(wild / file, pick=pick), load_network("tr")
    np.testing.assert_allclose(network.flow, tr.flow, atol=0.5)
    assert np.abs(network.distance - tr.distance).sum() < 0.01 * tr.distance.sum()


def test_two_lists_of_50_cities_are_the_start_of_the_list_of_100(wild):
    fifty = load_network(flow="cab50_w.csv", distance="cab50_c.csv", base=wild)
    start = load_network(wild / "cab100.txt", 50)
    assert np.array_equal(fifty.flow, start.flow)
    assert np.array_equal(fifty.distance, start.distance)


def test_published_workbooks_load(wild):
    assert load_network(wild / "InputDataHubSmallInstance.xlsx").n == 8
    with pytest.raises(InputError, match="6 networks"):
        load_network(wild / "soft_computing_data.xlsx")
    for n in (10, 55, 100, 130):
        assert load_network(wild / "soft_computing_data.xlsx", pick=str(n)).n == n
