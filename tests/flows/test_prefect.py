"""What Prefect shows of a study, and a Prefect that is shared, busy or elsewhere."""

import json
import socket
import subprocess
import sys
import time
import uuid
from dataclasses import asdict, replace
from email.utils import formatdate
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from prefect.client.orchestration import get_client
from prefect.states import Running

from flows.flow import study_flow
from flows.schedule import deployment_name
from flows.server import client, history
from flows.server.local import Api, history_folder
from flows.server.reporter import Reporter
from flows.tally import Tally
from flows.worker.batch import packed_context
from hubgrid.running import run
from store.backends.holder import Holder
from store.writer import StoreWriter
from tests.support.proxy import Proxy
from tests.support.studies import study

STUDY = '[grid]\nmodel = "median"\nnetwork = "random"\nmethod = "ga"\nn = 8'


def test_the_printed_address_is_the_flow_runs_which_shows_study_and_store(
    services, tmp_path, capsys
):
    (path := tmp_path / "shown.toml").write_text(STUDY)
    run(path, scheduler=services.scheduler)
    [flow_run] = services.ask("/flow_runs/filter", flow_runs={"name": {"any_": ["shown"]}})
    assert f"Prefect UI: {services.ui}/runs/flow-run/{flow_run['id']}\n" in capsys.readouterr().err
    assert flow_run["parameters"] == {"study": str(path), "store": str(tmp_path / "shown.zarr")}


@pytest.mark.usefixtures("services")
def test_a_scheduled_run_that_meets_the_lock_is_cancelled(tmp_path):
    (path := tmp_path / "study.toml").write_text(STUDY)
    with StoreWriter(tmp_path / "study.zarr"):
        state = study_flow(str(path), return_state=True)
    assert state.is_cancelled()
    assert "is being written by" in state.message


@pytest.mark.usefixtures("services")
def test_studies_of_one_name_get_a_deployment_each_and_keep_it():
    def deploy(**parameters):
        name = deployment_name("twin", parameters)
        with get_client(sync_client=True) as api:
            api.create_deployment(api.create_flow(study_flow), name, parameters=parameters)
        return name

    places = [{"study": "/a/s.toml"}, {"study": "/b/s.toml"}, {"study": "/a/s.toml", "store": "/c"}]
    names = [deploy(**place) for place in places]
    assert names[0] == "twin"
    assert len(set(names)) == 3
    assert [deploy(**place, workers=2) for place in places] == names


@pytest.mark.usefixtures("services")
def test_only_runs_whose_process_is_gone_are_marked_as_crashed(monkeypatch):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        me = Holder.this_process("")
    processes = [me, replace(me, pid=ended.pid), replace(me, host="node7", pid=ended.pid)]
    with get_client(sync_client=True) as api:
        deployment = api.create_deployment(api.create_flow(study_flow), "crashing")
        runs = [
            api.create_flow_run_from_deployment(
                deployment, state=Running(), labels={history.PROCESS_LABEL: json.dumps(asdict(p))}
            )
            for p in processes
        ]

        def states():
            return [api.read_flow_run(each.id).state_name for each in runs]

        monkeypatch.setattr(history, "STARTING_SECONDS", 0)
        history.crash_dead_runs()
        assert states() == ["Running", "Crashed", "Running"]
        history.crash_dead_runs(writer=runs[0])
        assert states() == ["Running", "Crashed", "Crashed"]


@pytest.mark.parametrize(("system", "is_own"), [("ext4", False), ("nfs4", True), ("lustre", True)])
def test_on_a_shared_disk_each_machine_has_its_own_history(system, is_own, tmp_path, monkeypatch):
    mounts = [("/", "xfs"), (str(tmp_path), system), (f"{tmp_path}-other", "nfs")]
    found = [SimpleNamespace(mountpoint=path, fstype=kind, opts="rw") for path, kind in mounts]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: found)
    monkeypatch.setenv("HUBGRID_HOME", str(tmp_path / "home"))
    assert history_folder().name == (f"prefect-{socket.gethostname()}" if is_own else "prefect")


def test_a_rate_limit_is_waited_out_and_is_not_called_unreachable(services, monkeypatch):
    pauses, statuses = [], [429, 429]
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=pauses.append)
    monkeypatch.setattr(client, "time", clock)
    with (
        Proxy(services.api, lambda _: statuses and statuses.pop(), retry_after="40") as proxy,
        Api(f"{proxy.url}/api", proxy.url).in_use(),
    ):
        assert client.api_trouble(patience=30) is None
        assert pauses == [40, 40]
        statuses += [429] * 20
        assert client.api_trouble(patience=30, only_reach=True) is None
        assert "over the rate limit" in client.api_trouble(patience=30)


def test_retry_after_may_be_a_date_or_rubbish():
    def pause(value):
        response = httpx.Response(429, headers={"Retry-After": value})
        return client.retry_after(SimpleNamespace(response=response))

    assert 500 < pause(formatdate(time.time() + 600, usegmt=True)) <= 600
    assert [pause(value) for value in ("soon", "nan", "-5", "inf")] == [1, 1, 1, 1]


def test_progress_reports_keep_quiet_for_as_long_as_they_are_asked_to(services):
    with (
        Proxy(services.api, lambda _: 429, retry_after="600") as proxy,
        Api(f"{proxy.url}/api", proxy.url).in_use(),
    ):
        Reporter(uuid.uuid4(), "quiet", Tally(np.zeros(7, int), 0)).close([uuid.uuid4()])
    assert proxy.refused == [429]


def test_a_worker_does_without_the_flows_certificate_bundle_if_it_lacks_the_file(
    services, tmp_path, monkeypatch
):
    def with_a_bundle_of_the_flows_own():
        with client.with_settings(api={"ssl_cert_file": str(tmp_path / "absent.pem")}):
            return packed_context()

    monkeypatch.setattr("flows.dispatch.dispatcher.packed_context", with_a_bundle_of_the_flows_own)
    summary = run(study(), tmp_path / "out.zarr", scheduler=services.scheduler)
    assert summary.counts == {"feasible": 1}
