"""dask-kubernetes against a stand-in for the API server, on which no pod ever runs."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from drills.rig.studies import short_runs, write_study
from store.reader import StoreReader


class StuckApi(BaseHTTPRequestHandler):
    def answer(self, body, status=200):
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", len(data))
        self.end_headers()
        self.wfile.write(data)

    def do_POST(self):
        cluster = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        cluster["metadata"]["namespace"] = "hubs"
        self.server.clusters.append(cluster | {"status": {"phase": "Running"}})
        self.server.created += 1
        self.answer(cluster, 201)

    def do_DELETE(self):
        self.answer(self.server.clusters.pop())

    def do_GET(self):
        path, clusters = self.path.partition("?")[0].rstrip("/"), self.server.clusters
        pod = {"metadata": {"name": "scheduler", "namespace": "hubs"}, "spec": {}}
        pod["status"] = {"phase": "Pending", "conditions": []}
        if path.endswith(("/pods", "/daskclusters")):
            self.answer({"metadata": {}, "items": [pod] if path.endswith("pods") else clusters})
        elif "/pods/" in path:
            self.answer(pod)
        elif "/daskclusters/" in path and clusters:
            self.answer(clusters[0])
        elif path in DISCOVERY:
            self.answer(DISCOVERY[path])
        else:
            self.answer({"message": f"{path} not found"}, 404)

    def log_message(self, *_):
        pass


def resource(kind):
    name = kind.lower()
    return {"name": f"{name}s", "singularName": name, "kind": kind, "namespaced": True}


DASK = {"groupVersion": "kubernetes.dask.org/v1", "version": "v1"}
DISCOVERY = {
    "/version": {"major": "1", "minor": "32", "gitVersion": "v1.32.0"},
    "/api": {"versions": ["v1"]},
    "/api/v1": {"resources": [resource("Pod"), resource("Service")]},
    "/apis": {"groups": [{"name": "kubernetes.dask.org", "versions": [DASK]}]},
    "/apis/kubernetes.dask.org/v1": {"resources": [resource("DaskCluster")]},
}


@pytest.fixture
def api(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), StuckApi) as server:
        server.clusters, server.created = [], 0
        address = f"http://127.0.0.1:{server.server_port}"
        config = {
            "current-context": "drill",
            "contexts": [{"name": "drill", "context": {"cluster": "drill", "user": "drill"}}],
            "clusters": [{"name": "drill", "cluster": {"server": address}}],
            "users": [{"name": "drill", "user": {"token": "none"}}],
        }
        (tmp_path / "kubeconfig").write_text(json.dumps(config))
        monkeypatch.setenv("KUBECONFIG", str(tmp_path / "kubeconfig"))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_scheduler_pod_that_never_runs_ends_the_study_and_is_deleted(processes, api, tmp_path):
    cluster = {"kind": "kubernetes", "image": "absent", "namespace": "hubs", "wait": 8}
    study = short_runs(seeds=1) | {"cluster": cluster | {"workers": 1, "memory": "2GB"}}
    flow = processes.start("hubgrid", "run", write_study(tmp_path / "study.toml", study))
    output = flow.ends_with(2)
    assert "its scheduler was not running after 8 s" in output
    assert "Traceback" not in output
    assert (api.created, api.clusters) == (1, [])
    assert StoreReader(tmp_path / "study.zarr").backend.holder() is None
