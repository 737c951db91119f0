"""A deployment that fires by itself, and that is started and cancelled in a real browser."""

import os
import re
import shutil
import signal

import pytest
import yaml
from playwright.sync_api import sync_playwright

from drills.rig.processes import PATIENCE, is_running, wait_for
from drills.rig.services import executing
from drills.rig.studies import (
    DEPLOY,
    answers,
    finished,
    gated_runs,
    resumes_to_undisturbed,
    short_runs,
    wait_for_more,
    write_namesakes,
    write_study,
)
from store.reader import StoreReader
from tests.support.services import ask_prefect


@pytest.fixture
def page(tmp_path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.set_default_timeout(PATIENCE * 250)
        yield page
        page.screenshot(path=tmp_path / "last.png")
        browser.close()


def runs_of(prefect, deployment, state):
    runs = prefect.post("flow_runs/filter", deployments={"name": {"any_": [deployment]}})
    return [run for run in runs if run["state_type"] == state]


def served(processes, path, *options):
    """The serving process, and the deployment's page."""
    server = processes.start("hubgrid", "schedule", path, *options)
    link = wait_for(lambda: re.search(r"http\S+/deployment/\S+", server.output), "a link", server)
    return server, link[0]


def test_a_cron_deployment_fires_and_picks_up_values_added_since(
    processes, prefect, cluster, tmp_path
):
    path = write_study(tmp_path / "study.toml", short_runs(seeds=1) | {"name": "each-minute"})
    server, _ = served(processes, path, "--cron", "* * * * *", "--scheduler", cluster.address)
    [first] = wait_for(
        lambda: runs_of(prefect, "each-minute", "COMPLETED"), "a run", server, every=1
    )
    assert first["auto_scheduled"]
    before = answers(tmp_path / "study.zarr")
    assert len(before) == 20

    write_study(path, short_runs(seeds=2) | {"name": "each-minute"})
    wait_for(lambda: len(runs_of(prefect, "each-minute", "COMPLETED")) > 1, "more", server, every=1)
    after = answers(tmp_path / "study.zarr")
    assert len(after) == 40
    assert before.items() <= after.items()
    for run in runs_of(prefect, "each-minute", "COMPLETED"):
        assert run["state"]["message"].startswith("20 runs")

    os.killpg(server.pid, signal.SIGINT)
    assert "Traceback" not in server.ends_with(0, 130)
    [deployment] = prefect.post(
        "deployments/filter", deployments={"name": {"any_": ["each-minute"]}}
    )
    assert deployment["paused"]


def test_a_run_started_and_cancelled_in_the_ui_stops_and_can_be_resumed(
    processes, prefect, cluster, page, tmp_path
):
    study = short_runs(seeds=50) | {"name": "by-hand"}
    # Slow runs rather than many tasks, whose reports can lock the UI's writes out of SQLite.
    study["ga"] |= {"generations": 200, "stall": 0}
    path, store = write_study(tmp_path / "study.toml", study), tmp_path / "study.zarr"
    server, link = served(processes, path, "--scheduler", cluster.address)
    page.goto(link)
    page.get_by_role("button", name="Run", exact=True).first.click()
    page.get_by_text("Quick run").click()
    page.get_by_role("dialog").get_by_role("button", name="Run", exact=True).click()
    wait_for_more(store, 0, server)
    [run] = runs_of(prefect, "by-hand", "RUNNING")

    overlapping = prefect.post(f"deployments/{run['deployment_id']}/create_flow_run")
    [turned_away] = wait_for(
        lambda: runs_of(prefect, "by-hand", "CANCELLED"), "it", server, every=1
    )
    assert turned_away["id"] == overlapping["id"]

    page.goto(f"{prefect.ui}/runs/flow-run/{run['id']}")
    page.get_by_role("button", name="Cancel", exact=True).first.click()
    page.get_by_role("dialog").get_by_role("button", name="Confirm").click()
    wait_for(lambda: len(runs_of(prefect, "by-hand", "CANCELLED")) == 2, "its end", server, every=1)
    wait_for(lambda: not StoreReader(store).backend.holder(), "the lock to go", server)
    wait_for(lambda: not any(tasks for _, tasks in executing(cluster.client)), "idle workers")
    assert finished(store) < 1000

    page.goto("about:blank")  # the UI's animation would take a core from the workers
    resumes_to_undisturbed(processes, path, study, cluster)


def test_prefect_yaml_deploys_the_flow_to_a_work_pool(processes, prefect, cluster, tmp_path):
    project = yaml.safe_load((DEPLOY / "prefect.yaml").read_text())
    path = write_study(tmp_path / "study.toml", short_runs(seeds=1))
    project["deployments"][0]["parameters"] = {"study": str(path), "scheduler": cluster.address}
    (tmp_path / "prefect.yaml").write_text(yaml.safe_dump(project))
    processes.run("prefect", "work-pool", "create", "hubgrid", "--type", "process")
    processes.run("prefect", "--no-prompt", "deploy", "--all")
    [deployment] = prefect.post("deployments/filter", deployments={"name": {"any_": ["nightly"]}})
    prefect.post(f"deployments/{deployment['id']}/create_flow_run")
    write_namesakes(tmp_path)
    worker = processes.start("prefect", "worker", "start", "--pool", "hubgrid")
    wait_for(lambda: runs_of(prefect, "nightly", "COMPLETED"), "the run", worker, every=1)
    assert len(answers(tmp_path / "study.zarr")) == 20


def test_after_a_run_is_killed_along_with_its_server_the_next_one_completes(
    processes, cluster, tmp_path, monkeypatch
):
    """Also with a plug-in, and beside a user's modules that have our packages' names."""
    monkeypatch.setenv("HUBGRID_HOME", str(tmp_path / "home"))
    write_namesakes(tmp_path)
    path = write_study(tmp_path / "study.toml", gated_runs(tmp_path, batch=1))
    store = path.with_suffix(".zarr")

    def start_a_run():
        server, link = served(processes, path, "--scheduler", cluster.address)
        ui, _, deployment = link.partition("/deployments/deployment/")
        run = ask_prefect(f"{ui}/api/deployments/{deployment}/create_flow_run", {})

        def states():
            return {r["id"]: r["state_type"] for r in ask_prefect(f"{ui}/api/flow_runs/filter", {})}

        return server, run["id"], states

    server, killed, states = start_a_run()
    wait_for_more(store, 0, server)
    assert states() == {killed: "RUNNING"}
    for process in [*server.descendants(), server]:
        process.send_signal(signal.SIGSTOP)  # so that none sees another die, as in a power cut
    server.destroy()
    kept = answers(store)

    (tmp_path / "open").touch()
    server, following, states = start_a_run()
    under_way = ("SCHEDULED", "PENDING", "RUNNING")
    wait_for(lambda: states()[following] not in under_way, "the next run", server, every=1)
    assert states() == {killed: "CRASHED", following: "COMPLETED"}
    assert kept.items() < answers(store).items()
    assert finished(store) == 4
    family = server.descendants()
    server.terminate()
    assert "Traceback" not in server.ends_with(0, 130)
    wait_for(lambda: not any(map(is_running, family)), "its server to end", patience=30)
