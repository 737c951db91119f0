import json

import pytest
from distributed import Client

from flows import islands as placement
from flows.islands import on_workers
from hubgrid.running import run
from hubtasks.solving import solve
from instances.loading import load_network
from tests.support.studies import stored, study

# Too little work to reach the optimum, so that the design shows the path taken.
GA = {"islands": 5, "population": 2, "generations": 4, "interval": 1, "stall": 0}
NETWORK = load_network("random", 90)


def solved(where=None, **ga):
    return solve("median", NETWORK, "ga", p=18, seed=1, ga=GA | ga, placement=where)


@pytest.fixture
def client(services):
    with Client(services.scheduler) as client:
        client.wait_for_workers(2)
        client.run(lambda dask_worker: dask_worker.transfer_incoming_log.clear())
        yield client


def islands_received(client):
    """For each worker, the islands whose epochs it fetched from another worker."""
    logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
    return {
        worker: {key[1] for entry in log for key in entry["keys"] if "run_epoch" in key[0]}
        for worker, log in logs.items()
    }


def test_more_islands_than_slots_give_the_design_of_one_process_and_migrants_cross(client):
    with on_workers(GA["islands"]) as workers:
        spread = solved(workers)
    assert spread.design == solved().design != solved(topology="none").design
    received = islands_received(client)
    assert len(received) == 2
    assert all(received.values())


def test_checkpoints_leave_the_design_as_it_is(client, monkeypatch):
    monkeypatch.setattr(placement, "CHECKPOINT_SECONDS", 0.0)
    with on_workers(GA["islands"]) as workers:
        assert solved(workers).design == solved().design


def test_auto_keeps_a_short_run_in_process():
    def connect():
        raise AssertionError("a short run needs no cluster")

    with placement.OnWorkers(connect, GA["islands"], only_if_long=True) as auto:
        assert solved(auto).design == solved().design


def test_auto_moves_to_the_workers_midway_with_the_same_design(client, monkeypatch):
    auto = placement.OnWorkers(lambda: client, GA["islands"], only_if_long=True)
    monkeypatch.setattr(auto, "_worth_spreading", lambda: auto._calls > 12)
    with auto:
        assert solved(auto).design == solved().design
    assert any(islands_received(client).values())


def test_a_study_spreads_its_islands_when_told_to(client, services, tmp_path):
    source = study(n=90, p=18, seed=[0, 1, 2], top={"ga": GA | {"placement": "workers"}})
    run(source, tmp_path / "out.zarr", scheduler=services.scheduler)
    assert json.loads(stored(tmp_path / "out.zarr").design.sel(seed=1).item()) == solved().design
    assert all(islands_received(client).values())


@pytest.mark.slow
def test_without_a_client_the_islands_get_a_cluster_of_their_own():
    with on_workers(2) as workers:
        assert solved(workers).design == solved().design
