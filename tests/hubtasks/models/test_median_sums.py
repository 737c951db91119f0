import numpy as np
import pytest

from hubtasks.build import build_problem
from hubtasks.models.median.costs import costs_of
from hubtasks.models.median.sums import Clusters, gathering_of_all, reallocate, traffic_of_all
from instances.network import Network

N, P, MEMBERS = 300, 20, 16  # enough for several strips of columns


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_running_sums_stay_what_they_are_defined_to_be(symmetric):
    rng = np.random.default_rng(0)
    flow, distance = rng.random((2, N, N))
    np.fill_diagonal(distance, 0)
    network = Network(flow, distance + symmetric * distance.T)
    costs = costs_of(build_problem("median", network, {"p": P}))
    slot_of = rng.integers(P, size=(MEMBERS, N), dtype=np.int32)
    sums = zip(traffic_of_all(costs, slot_of), gathering_of_all(costs, slot_of), strict=True)
    for slots, (traffic, gathering) in zip(slot_of, sums, strict=True):
        clusters = Clusters(np.arange(P, dtype=np.int32), slots, traffic, gathering)
        for node in rng.integers(N, size=20):
            reallocate(costs, clusters, node, (slots[node] + 1) % P)
        in_slot = np.eye(P)[slots]
        np.testing.assert_allclose(traffic, (costs.weight @ in_slot).transpose(0, 2, 1))
        np.testing.assert_allclose(gathering, (in_slot.T @ costs.access)[slots, np.arange(N)])
