"""Workers in two network namespaces, with TLS, and Prefect with a password on PostgreSQL."""

import re
from types import SimpleNamespace

import httpx
import pytest
from distributed import Client

from drills.rig.processes import Processes, is_listening, wait_for
from drills.rig.sandbox import ADDRESS, new_machine, shell
from drills.rig.services import SCHEDULER, WORKER, PrefectServer, executing, start_postgres
from drills.rig.studies import (
    DEPLOY,
    EPOCH_TASK,
    answers,
    island_runs,
    short_runs,
    undisturbed,
    wait_for_more,
    write_study,
)
from flows.clusters.tls import TlsFiles, security_from

PORT = 8786
SCHEDULER_ADDRESS = f"tls://{ADDRESS}:{PORT}"
MACHINES = {"east": 11, "west": 12}
# Dask's own patience with a silent worker is five minutes.
IMPATIENT = {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "30s"}


def make_secrets(processes, folder):
    processes.run(DEPLOY / "make-secrets.sh", folder)
    passwords = dict(line.split("=") for line in (folder / ".env").read_text().split())
    files = TlsFiles(*(folder / "secrets" / name for name in ("ca.pem", "dask.pem", "dask.key")))
    return passwords, files


def cluster_table(files):
    tls = {name: str(path) for name, path in files._asdict().items()}
    return {"cluster": {"address": SCHEDULER_ADDRESS, "tls": tls}}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("site")) as processes:
        passwords, files = make_secrets(processes, processes.folder)
        tls = ("--tls-ca-file", files.ca, "--tls-cert", files.cert, "--tls-key", files.key)
        where = ("--protocol", "tls", "--host", ADDRESS, "--port", PORT)
        scheduler = processes.start(*SCHEDULER, *where, *tls, environment=IMPATIENT)
        for name, number in MACHINES.items():
            machine = new_machine(name, number)
            processes.start(*machine, *WORKER, SCHEDULER_ADDRESS, "--name", name, *tls)
        database = start_postgres(processes, passwords["POSTGRES_PASSWORD"])
        password = passwords["PREFECT_API_AUTH_STRING"]
        prefect = PrefectServer(processes, ADDRESS, password, database)
        wait_for(lambda: is_listening(ADDRESS, PORT), "the scheduler", scheduler)
        security = security_from(files)
        with Client(SCHEDULER_ADDRESS, security=security, set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == 2, "two workers", scheduler)
            yield SimpleNamespace(
                folder=processes.folder,
                files=files,
                client=client,
                prefect=prefect,
                secrets=[password.split(":")[1], files.key.read_text().splitlines()[1]],
                access={"PREFECT_API_URL": prefect.url, "PREFECT_API_AUTH_STRING": password},
            )


def refusal(processes, table, environment):
    path = write_study(processes.folder / "study.toml", short_runs(seeds=1) | table)
    output = processes.start("hubgrid", "run", path, environment=environment).ends_with(2)
    assert "Traceback" not in output
    assert not answers(path.with_suffix(".zarr"))
    return output


def test_a_client_without_the_password_is_refused(processes, site):
    without = {"PREFECT_API_URL": site.prefect.url}
    assert "refused by the Prefect API" in refusal(processes, cluster_table(site.files), without)
    assert httpx.post(f"{site.prefect.url}/flow_runs/filter").status_code == 401


def test_a_client_without_the_certificate_is_refused(processes, site, tmp_path):
    plain = {"cluster": {"address": f"tcp://{ADDRESS}:{PORT}"}}
    assert "Cannot connect to the Dask scheduler" in refusal(processes, plain, site.access)
    _, own = make_secrets(processes, tmp_path)
    stranger = cluster_table(own._replace(ca=site.files.ca))
    assert "Cannot connect to the Dask scheduler" in refusal(processes, stranger, site.access)


@pytest.mark.usefixtures("prefect")
def test_workers_that_cannot_reach_prefect_say_so(processes, site):
    """The shared server is on our loopback, which is not the workers'."""
    output = refusal(processes, cluster_table(site.files), {})
    assert re.search("Worker (east|west) .* cannot reach the Prefect API", output)


def epochs_received(dask_worker):
    log = dask_worker.transfer_incoming_log
    return [entry["who"] for entry in log if any("run_epoch" in str(key) for key in entry["keys"])]


@pytest.mark.usefixtures("prefect")
def test_islands_migrate_and_the_study_completes_when_a_machine_is_cut_off(
    processes, site, cluster, tmp_path
):
    study = island_runs(seeds=4) | cluster_table(site.files) | {"name": "two-machines"}
    path = write_study(tmp_path / "study.toml", study)
    store = path.with_suffix(".zarr")
    flow = processes.start("hubgrid", "run", path, environment=site.access)
    wait_for_more(store, 0, flow)
    received = site.client.run(epochs_received)
    assert len(received) == 2
    for worker, senders in received.items():
        assert set(senders) == set(received) - {worker}

    def both_in_an_epoch():
        return all(EPOCH_TASK in names for _, names in executing(site.client))

    wait_for(both_in_an_epoch, "epochs on both machines", flow, every=0.01)
    shell("ip link set west down")
    flow.ends_with(0)

    assert answers(store) == undisturbed(processes, study, cluster)
    [run] = site.prefect.post("flow_runs/filter", flow_runs={"name": {"any_": [study["name"]]}})
    assert run["state_type"] == "COMPLETED"
    logs = [log.read_text() for log in site.folder.glob("*.log")]
    cube = [*map(str, answers(store).values()), *map(type(store).read_text, store.rglob("*.json"))]
    written = [flow.output, *logs, *cube, str(run), str(site.prefect.post("logs/filter"))]
    assert not any(secret in text for secret in site.secrets for text in written)
