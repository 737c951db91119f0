import asyncio
import json

import httpx
import numpy as np
import pytest

from hubgrid.running import run
from hubtasks.solving import solve
from instances.loading import load_network
from tests.support.studies import QUICK_GA, stored, study

NAME = "Zürich {p} [red]"
AXES = {"method": ["exact", "ga"], "n": [6, 8], "p": [2, 7], "seed": [0, 1]}


@pytest.fixture(scope="module")
def finished(services, tmp_path_factory):
    store = tmp_path_factory.mktemp("run") / "out.zarr"
    summary = run(study(name=NAME, alpha=[0.4], **AXES), store, scheduler=services.scheduler)
    return store, summary


def test_each_cell_holds_what_solving_it_alone_gives(finished):
    store, summary = finished
    assert (summary.runs, summary.counts) == (9, {"optimal": 6, "feasible": 6, "skipped": 4})
    cube = stored(store).sel(network="random", alpha=0.4, n=8, p=2, seed=1)
    for method in AXES["method"]:
        alone = solve(
            "median", load_network("random", 8), method, p=2, alpha=0.4, seed=1, ga=QUICK_GA
        )
        cell = cube.sel({"method": method})
        assert cell.objective.item() == alone.objective
        assert json.loads(cell.design.item()) == alone.design
        assert cell.hub_of.values.tolist() == alone.hub_of
        assert (cell.hub_count.item(), cell.repeat.item()) == (2, method == "exact")
    assert np.nanmin(cell.trace_objective) == pytest.approx(alone.objective)


def test_prefect_shows_the_study_its_cells_and_its_artifacts(finished, services):
    cell = stored(finished[0]).sel({"method": "ga"}).sel(alpha=0.4, n=8, p=2, seed=0)
    provenance = json.loads(cell.provenance.item())
    assert {"hubgrid", "ortools", "host", "task_run"} <= provenance.keys()
    this_run = {"flow_runs": {"id": {"any_": [provenance["flow_run"]]}}}
    [flow_run] = services.ask("/flow_runs/filter", **this_run)
    assert (flow_run["name"], flow_run["state_type"]) == (NAME, "COMPLETED")
    tasks = services.ended_tasks([cell.provenance.item()]).values()
    assert all(task["name"].startswith("median ") and " n=" in task["name"] for task in tasks)
    artifacts = {a["key"]: a["data"] for a in services.ask("/artifacts/filter", **this_run)}
    assert artifacts["zurich-p-red-progress"] == 100
    assert len(json.loads(artifacts["zurich-p-red-results"])) == 9


def test_running_again_solves_nothing_and_a_new_alpha_only_its_slice(finished, services):
    store, _ = finished
    before = stored(store)
    assert run(study(name=NAME, alpha=[0.4], **AXES), store).runs == 0
    grown = study(name=NAME, alpha=[0.2, 0.4], **AXES)
    assert run(grown, store, scheduler=services.scheduler).runs == 9
    assert stored(store).sel(alpha=[0.4]).equals(before)


def test_a_study_runs_inside_a_running_event_loop(services, tmp_path):
    async def notebook_cell():
        return run(study(seed=[0, 1]), tmp_path / "out.zarr", scheduler=services.scheduler)

    assert asyncio.run(notebook_cell()).counts == {"feasible": 2}


def test_the_default_radius_is_found_once_a_network_and_alpha(services, tmp_path):
    store = tmp_path / "out.zarr"

    def preparations(phi):
        source = study("covering", "radius", alpha=[0.4, 0.8], phi=phi, top={"batch": 1})
        runs = run(source, store, scheduler=services.scheduler).runs
        provenance = stored(store, "covering").provenance.sel(phi=phi[-1]).values.flat
        tasks = services.ended_tasks(provenance).values()
        assert sum(" ga " in task["name"] for task in tasks) == runs
        return sum(task["name"].startswith("covering defaults") for task in tasks)

    assert preparations([0.5, 0.9]) == 2
    assert preparations([0.5, 0.9, 1.0]) == 0
    alone = solve("covering", load_network("random", 8), "ga", alpha=0.8, phi=1.0, ga=QUICK_GA)
    cell = stored(store, "covering").sel(alpha=0.8, phi=1.0)
    assert json.loads(cell.derived.item())["radius"] == pytest.approx(alone.derived["radius"])
    assert cell.objective.item() == alone.objective


def test_the_dask_dashboard_answers_its_first_visitor(services):
    page = httpx.get(services.dashboard, timeout=120)
    assert page.status_code == 200
    assert "bokeh" in page.text
