"""A program written against release 0.1.0. Its output is in program_0_1.txt: edit neither."""

import json
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np

import hubgrid

STUDY = """
name = "released"
time_limit = 120

[grid]
model = ["median", "covering"]
network = "random"
method = ["exact", "ga"]
n = 8
p = [2, 3]
alpha = { start = 0.2, stop = 0.8, step = 0.6 }
phi = [0.5, 0.9]
seed = [0, 1]

[ga]
islands = 2

[models.median]
collection = 2
"""


def command(*words):
    done = subprocess.run([sys.executable, "-m", "hubgrid", *words], capture_output=True, text=True)
    print("hubgrid", words[0], "exits with", done.returncode)
    return done.stdout


def solving():
    for model in ("median", "center", "covering", "green", "hierarchical", "reliable", "queueing"):
        result = hubgrid.solve(model, "cities:IR", n=8, alpha=0.6)
        print(model, result.status, f"{result.objective:.6g}", result.gap < 1e-6)
        print(" ", sorted(result.design), sorted(result.terms))
    network = hubgrid.load_network("random", n=9, instance_seed=2)
    for method in ("exact", "mip", "ga"):
        result = hubgrid.solve("median", network, method, p=2, seed=3, ga={"islands": 2})
        print(result.method, result.status, f"{result.objective:.6g}", result.hubs, result.hub_of)
    result = hubgrid.solve(
        "queueing", "cities:IR", n=12, candidates=["Tehran", "Isfahan", "Tabriz"]
    )
    print(f"{result.objective:.6g}", result.hubs, result.status == hubgrid.Status.OPTIMAL)
    result = hubgrid.solve("covering", network, "paper", paper={"generations": 3})
    print(result.model, result.status, np.isnan(result.bound), result.network.n)
    own = hubgrid.Network(
        [[0, 4, 1], [2, 0, 7], [3, 3, 0]],
        names=["a", "b", "c"],
        coordinates=[[0, 0], [3, 4], [6, 0]],
    )
    print(
        own.names,
        own.distance.tolist(),
        own.fingerprint[:12],
        hubgrid.solve("center", own, p=1).objective,
    )
    try:
        hubgrid.solve("median", own, p=4)
    except hubgrid.InputError as error:
        print("refused", isinstance(error, ValueError))
    answer = json.loads(
        command(
            "solve", "median", "random", "--n", "7", "--p", "2", "--set", "collection=3", "--json"
        )
    )
    print(answer["status"], f"{answer['objective']:.6g}", answer["hubs"], answer["design"])
    command("solve", "median", "nowhere")


def studying():
    Path("study.toml").write_text(STUDY)
    plan = hubgrid.run("study.toml", dry_run=True)
    print(plan.name, plan.cells, plan.runs)
    summary = hubgrid.run("study.toml", workers=1, progress=False)
    print(summary.runs, summary.failed, summary.counts["optimal"], summary.counts["feasible"])
    print(hubgrid.run("study.toml", progress=False).runs, hubgrid.verify("study.zarr").designs)
    tree = hubgrid.open_results("study.zarr")
    median, cube = tree["median"], hubgrid.cube(tree)
    print(median.objective.dims, cube.status.dims, cube.status.dtype, int((cube.status == 1).sum()))
    exact = median.objective.sel({"method": "exact", "seed": 0})
    print([f"{value:.6g}" for value in exact.values.ravel()])
    stored = hubgrid.stored_result(tree, "median", method="exact", p=2, alpha=0.2, seed=0)
    print(stored.status, stored.hubs, f"{stored.objective:.6g}")
    gaps = hubgrid.analysis.gaps(cube)
    print(gaps.gap.dims, float(gaps.gap.sel(model="median").max()) < 1e-9)
    for name in (
        "reference",
        "best_designs",
        "hub_frequency",
        "stable_ranges",
        "over_seeds",
        "table",
    ):
        print(name, type(getattr(hubgrid.analysis, name)(median)).__name__)
    print(hubgrid.analysis.share_within(median, [0.01]).values.ravel().tolist())
    print(type(hubgrid.plots.design(stored)).__name__)
    command("status", "study.zarr")
    command("export", "study.zarr", "cells.csv")
    print(len(Path("cells.csv").read_text().splitlines()))
    try:
        hubgrid.open_results("nothing.zarr")
    except hubgrid.StoreError:
        print("no store")


if __name__ == "__main__":
    matplotlib.use("agg")
    solving()
    studying()
