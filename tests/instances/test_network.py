import json
import pickle

import numpy as np
import pandas as pd
import pytest

from instances.errors import InputError
from instances.network import Network

FLOW = [[1, 10, 70], [20, 0, 5], [30, 60, 0]]
DISTANCE = [[0, 5, 4], [6, 0, 3], [4, 3, 0]]
NAMES = ["İzmir", "New York", "Cork"]


def full_network(**changes):
    arguments = {
        "flow": FLOW,
        "distance": DISTANCE,
        "time": 2 * np.array(DISTANCE),
        "names": NAMES,
        "coordinates": [[0, 0], [1, 2], [3, 4]],
        "factors": {"collection": 3},
        "columns": {"fixed_cost": [1, 2, 3], "a/b": [4, 5, 6]},
        "tables": {"due": FLOW},
    }
    return Network(**arguments | changes)


def test_dataframes_are_matched_by_name_whatever_their_order_case_and_spacing():
    flow = pd.DataFrame(FLOW, NAMES, NAMES).iloc[:, [2, 0, 1]]
    respelled = ["IZMIR", " new  york", "CORK"]
    distance = pd.DataFrame(DISTANCE, respelled, respelled).iloc[[1, 2, 0], [2, 1, 0]]
    places = pd.DataFrame({"lon": [5, 6, 7], "lat": [1, 2, 3]}, NAMES[::-1])
    network = Network(flow, distance, coordinates=places, columns={"cost": places["lon"]})
    assert network.names == tuple(NAMES)
    assert (network.flow.tolist(), network.distance.tolist()) == (FLOW, DISTANCE)
    assert network.geographic
    assert network.coordinates.tolist() == [[3, 7], [2, 6], [1, 5]]
    assert network.columns["cost"].tolist() == [7, 6, 5]


def test_dataframes_numbered_from_zero_are_matched_by_number():
    network = Network(pd.DataFrame(FLOW), pd.DataFrame(DISTANCE).iloc[[2, 0, 1], [1, 2, 0]])
    order = [int(name) for name in network.names]
    assert network.flow.tolist() == np.array(FLOW)[np.ix_(order, order)].tolist()
    assert network.distance.tolist() == np.array(DISTANCE)[np.ix_(order, order)].tolist()


def test_arrays_are_private_read_only_copies_even_after_pickling():
    flow = np.asfortranarray(FLOW, dtype=float)
    network = Network(flow, DISTANCE)
    flow[0, 1] = -1
    for copy in (network, pickle.loads(pickle.dumps(network))):
        assert copy.flow[0, 1] == 10
        assert copy.flow.flags.c_contiguous
        assert not copy.flow.flags.writeable
        assert copy.time is copy.distance


def test_a_network_is_rebuilt_from_its_arrays_and_description():
    network = full_network()
    rebuilt = Network.from_arrays(network.to_arrays(), json.loads(json.dumps(network.describe())))
    assert rebuilt.fingerprint == network.fingerprint == full_network(name="other").fingerprint
    assert rebuilt.lookup("Fixed Cost").tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "change",
    [
        {"flow": np.transpose(FLOW)},
        {"time": None},
        {"names": NAMES[::-1]},
        {"geographic": True},
        {"factors": {}},
        {"tables": {"due": DISTANCE}},
    ],
)
def test_any_change_of_data_changes_the_fingerprint(change):
    assert full_network(**change).fingerprint != full_network().fingerprint


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flow": [[0, 1], [1]]}, "rows of equal length"),
        ({"flow": [1, 2, 3]}, "square"),
        ({"flow": -np.array(FLOW)}, "'İzmir' to 'İzmir': the value -1 is negative"),
        ({"distance": np.full((3, 3), np.nan)}, "not finite"),
        ({"distance": FLOW}, "to itself is 1"),
        ({"distance": [[0, 1], [1, 0]]}, "must be 3 × 3"),
        ({"distance": None, "coordinates": None}, "distances or coordinates"),
        ({"distance": pd.DataFrame(DISTANCE, list("abc"), list("abc"))}, "'a' is not a node"),
        ({"names": ["a", "b", "A"]}, "duplicate name"),
        ({"names": ["a"]}, "1 names for 3 nodes"),
        ({"coordinates": [[120, 0]] * 3, "geographic": True}, "latitude"),
        ({"columns": {"cost": [1, 2]}}, "must hold 3 values"),
        ({"factors": {"alpha": 1}}, "unknown factor"),
    ],
)
def test_bad_data_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        full_network(**change)
