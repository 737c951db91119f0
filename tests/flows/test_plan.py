import subprocess
import sys

import numpy as np
import pytest

from flows.cells import FAILED, SKIPPED
from flows.dispatch.backlog import BATCH_SECONDS, Backlog
from flows.session import Session
from flows.worker.messages import RunRecord
from hubgrid.running import run
from instances.errors import InputError
from instances.loading import load_network
from store.errors import StoreError
from tests.support.pretend import FEASIBLE, pretend, queues_in
from tests.support.studies import stored, study


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def test_a_dry_run_counts_a_million_cells_and_writes_nothing(store):
    big = study(method=["exact", "ga"], p=range(1, 11), alpha=np.linspace(0, 1, 50), n=10)
    big["grid"]["seed"] = range(1000)
    summary = run(big, store, dry_run=True)
    assert (summary.cells, summary.runs) == (1_000_000, 500_500)
    assert not store.exists()


def test_a_grid_past_the_limit_is_refused_with_its_longest_axis(store):
    with pytest.raises(InputError, match=r"may have 20,000,000.*longest axis is seed"):
        run(study(seed=range(30_000), p=range(1, 1001)), store)
    assert not store.exists()


def test_a_setting_that_fits_no_network_is_refused_before_anything_starts(store):
    with pytest.raises(InputError, match=r"median on random with n = 8.*Atlantis"):
        run(study(top={"candidates": ["Atlantis"]}), store)
    assert not store.exists()


def test_senseless_cells_are_skipped_with_their_reason(store):
    five = load_network("random", 5)
    assert pretend(study(network=five, n=[4, 9], p=[2, 5], method=["ga", "paper"]), store) == 1
    cube = stored(store).squeeze()
    assert int((cube.status == SKIPPED).sum()) == 7
    assert "n = 9 is beyond" in cube.message.sel({"method": "ga"}).sel(n=9, p=2).item()
    assert "p = 5 is more than the 4" in cube.message.sel({"method": "ga"}).sel(n=4, p=5).item()
    assert "has no 'paper'" in cube.message.sel({"method": "paper"}).sel(n=4, p=2).item()


def test_axes_that_a_method_ignores_cost_no_runs_and_count_once(store):
    source = study(method=["exact", "ga"], seed=[0, 1, 2], **{"ga.topology": ["ring", "none"]})
    assert pretend(source, store) == 1 + 6
    cube = stored(store)
    assert len(np.unique(cube.objective.sel({"method": "exact"}))) == 1
    assert (~cube.repeat).sum(["network", "n", "seed", "ga.topology"]).values.tolist() == [1, 6]


@pytest.mark.parametrize(
    "change", [{"seed": [0, 1, 2]}, {"seed": [7, 8]}, {"ga.topology": ["none", "complete"]}]
)
def test_a_seedless_run_is_copied_to_new_labels_and_still_counts_once(store, change):
    pretend(study(method="exact", seed=[0, 1]), store)
    assert pretend(study(method="exact", **{"seed": [0, 1], **change}), store) == 0
    cube = stored(store)
    assert (cube.status == FEASIBLE).all()
    assert len(np.unique(cube.objective)) == 1
    assert int((~cube.repeat).sum()) == 1


def test_a_run_whose_counted_cell_was_lost_in_a_crash_is_counted_again(store):
    source = study(method="exact", seed=[0, 1, 2])
    with Session(source, store) as session:
        session.open_store()
        session.groups["median"].write([2], {"status": FEASIBLE, "objective": 5.0, "repeat": True})
    assert pretend(source, store) == 0
    assert stored(store).repeat.values.ravel().tolist() == [False, True, True]


def test_a_setting_that_becomes_an_axis_keeps_its_stored_runs(store):
    pretend(study(top={"alpha": 0.4}, seed=[0, 1]), store)
    before = stored(store).objective
    assert pretend(study(alpha=[0.2, 0.4], seed=[0, 1]), store) == 2
    assert (stored(store).objective.sel(alpha=0.4) == before).all()


def test_a_changed_setting_is_refused_unless_no_stored_run_depends_on_it(store):
    pretend(study(method="exact", top={"alpha": 0.5}), store)
    with pytest.raises(StoreError, match=r"alpha was 0\.5 and is now 0\.6"):
        run(study(method="exact", top={"alpha": 0.6}), store, dry_run=True)
    other_ga = {"alpha": 0.5, "ga": {"islands": 7, "placement": "process"}}
    assert pretend(study(method=["exact", "ga"], top=other_ga), store) == 1


def test_without_n_each_network_is_solved_at_its_own_size_and_others_can_follow(store):
    networks = {"small": load_network("random", 5), "large": load_network("random", 7)}
    source = study(network=list(networks), n=None, top={"networks": networks})
    assert pretend(source, store) == 2
    assert pretend(source, store) == 0
    source["grid"]["n"] = [5, 7]
    assert pretend(source, store) == 1
    assert stored(store).status.sel(network="large", n=5).item() == FEASIBLE


def test_failed_cells_are_run_again_only_on_request(store):
    source = study(method="exact", seed=[0, 1])
    pretend(source, store, status=FAILED)
    assert pretend(source, store) == 0
    assert pretend(source, store, retry_failed=True) == 1
    assert stored(store).status.values.ravel().tolist() == [FEASIBLE, FEASIBLE]


def test_a_study_with_nothing_pending_loads_neither_prefect_nor_dask(store):
    pretend(study(), store)
    script = (
        f"import sys, hubgrid.running as r; print(r.run({study()!r}, {str(store)!r}));"
        "print({'prefect', 'distributed', 'numba'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "nothing to solve" in output
    assert output.endswith("set()\n")


def batch_sizes(source, store, seconds, finished=lambda size: size):
    with Session(source, store) as session:
        session.open_store()
        backlog = Backlog(queues_in(session), session.study.batch)
        sizes, done = [], []
        while assignment := backlog.take(2, slot_is_idle=True):
            sizes.append(len(assignment.runs))
            done += assignment.runs[: finished(sizes[-1])].tolist()
            backlog.answered(assignment, [RunRecord({}, seconds)] * finished(sizes[-1]))
        assert len(done) == len(set(done)) == session.plan.runs
        return sizes


def test_short_runs_are_packed_after_one_is_timed_and_batches_shrink_at_the_end(store):
    sizes = batch_sizes(study(seed=range(3000), n=[8, 9]), store, seconds=0.01)
    assert sizes[0] == 1
    assert sizes[1] == pytest.approx(BATCH_SECONDS / 0.01, abs=1)
    assert sizes[-2] < sizes[1] / 4
    assert len(sizes) < 30


def test_a_long_run_goes_alone(store):
    assert batch_sizes(study(seed=range(5)), store, seconds=BATCH_SECONDS) == [1] * 5


def test_batch_fixes_the_size(store):
    assert batch_sizes(study(seed=range(5), top={"batch": 2}), store, seconds=0.001) == [2, 2, 1]


def test_runs_that_a_batch_hands_back_are_sent_again_once(store):
    source = study(seed=range(200), n=[8, 9])
    assert sum(batch_sizes(source, store, 0.01, finished=lambda size: (size + 1) // 2)) > 400


def test_only_chosen_points_of_a_grid_are_run(store):
    source = study(p=[2, 3], alpha=[0.3, 0.5], seed=[0, 1])
    assert pretend(source, store, only=[{"p": 2, "alpha": 0.1 + 0.2}, {"p": 3, "alpha": 0.5}]) == 4
    assert stored(store).objective.count("seed").values.ravel().tolist() == [2, 0, 0, 2]
