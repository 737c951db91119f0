"""The container recipes, checked as far as can be done with no container engine."""

import shlex
import tomllib
from importlib.resources import files

import jsonschema
import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker

from drills.rig.processes import free_port
from drills.rig.studies import DEPLOY
from flows.clusters.kubernetes import cluster_spec

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def check_dask_command(words):
    command = {"scheduler": dask_scheduler, "worker": dask_worker}[words[1]].main
    parser = command.make_parser(command.context_class(command))
    _, left_over, _ = parser.parse_args(list(words[2:]))
    assert (words[0], left_over) == ("dask", [])


def test_the_dockerfile_passes_hadolint_and_what_it_copies_exists(processes):
    processes.run("hadolint", DEPLOY / "Dockerfile")
    for line in (DEPLOY / "Dockerfile.dockerignore").read_text().splitlines():
        assert not line.startswith("!") or (DEPLOY.parent / line[1:]).exists()
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    assert {"s3", "kubernetes"} <= project["optional-dependencies"].keys()


def test_the_compose_file_fits_its_schema_and_is_closed(processes):
    schema = ("--builtin-schema", "vendor.compose-spec")
    processes.run("check-jsonschema", *schema, DEPLOY / "compose.yaml")
    services = COMPOSE["services"]
    assert [port for s in services.values() for port in s.get("ports", [])] == [
        "127.0.0.1:4200:4200"
    ]
    for name in ("scheduler", "worker", "database"):
        assert all(COMPOSE["networks"][net]["internal"] for net in services[name]["networks"])
    for name in ("scheduler", "worker"):
        assert "--tls-ca-file" in services[name]["command"]
        check_dask_command(shlex.split(services[name]["command"]))


def test_the_kubernetes_manifests_fit_their_schemas(processes):
    output = processes.run("kubernetes-validate", "--strict", DEPLOY / "kubernetes" / "study.yaml")
    assert output.count("passed for resource") == 7


def test_the_dask_cluster_that_a_study_asks_for_fits_the_operators_schema():
    table = tomllib.loads((DEPLOY / "kubernetes" / "study.toml").read_text())["cluster"]
    spec = cluster_spec(table | {"options": {"nodeSelector": {"pool": "spot"}}})
    chart = files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator"
    definition = yaml.safe_load((chart / "crds/daskcluster.yaml").read_text())
    jsonschema.validate(spec, definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"])
    for role in ("scheduler", "worker"):
        pod = spec["spec"][role]["spec"]
        assert (pod["containers"][0]["image"], pod["nodeSelector"]) == (
            table["image"],
            {"pool": "spot"},
        )
        check_dask_command(pod["containers"][0]["args"])


@pytest.mark.parametrize("study", ["studies/nightly.toml", "kubernetes/study.toml"])
def test_the_recipes_studies_pass_a_dry_run(processes, study, tmp_path):
    command = ("hubgrid", "run", DEPLOY / study, "--dry-run", "--store", tmp_path / "new.zarr")
    assert "120 runs to do" in processes.run(*command)


def test_a_kubernetes_that_does_not_answer_ends_the_study_with_a_message(processes, tmp_path):
    config = {
        "clusters": [{"name": "none", "cluster": {"server": f"http://127.0.0.1:{free_port()}"}}],
        "users": [{"name": "none", "user": {"token": "not-a-real-token"}}],
        "contexts": [{"name": "none", "context": {"cluster": "none", "user": "none"}}],
        "current-context": "none",
    }
    (tmp_path / "config").write_text(yaml.safe_dump(config))
    study = DEPLOY / "kubernetes" / "study.toml"
    command = ("hubgrid", "run", study, "--store", tmp_path / "new.zarr")
    flow = processes.start(*command, environment={"KUBECONFIG": str(tmp_path / "config")})
    output = flow.ends_with(2)
    assert "Cannot start the kubernetes cluster" in output
    assert "Traceback" not in output
