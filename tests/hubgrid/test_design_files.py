"""One design as tables: `Result.to_frame`, `solve --output` and `hubgrid evaluate`."""

import json

import numpy as np
import pandas as pd
import pytest

import hubgrid
from hubgrid.cli.main import main
from hubgrid.design_files import read_design, write_design
from hubtasks.registry import BUILTIN_MODELS

PROBLEMS = [*((model, {}) for model in BUILTIN_MODELS), ("median", {"allocation": "multiple"})]


@pytest.mark.parametrize("allocation", ["single", "multiple"])
def test_the_links_add_up_to_the_objective(allocation):
    factors = {"collection": 3, "transfer": 0.4, "distribution": 2}
    settings = {"collection": 3, "alpha": 0.4, "distribution": 2, "allocation": allocation}
    result = hubgrid.solve("median", "random", n=12, p=3, cost_scale=1, **settings)
    links = result.to_frame("links")
    cost = (links.flow * links.distance * links.kind.map(factors)).groupby(links.kind).sum()
    assert cost.to_dict() == pytest.approx(result.terms)


@pytest.mark.parametrize(("model", "settings"), PROBLEMS)
def test_flow_is_conserved_at_every_node(model, settings):
    result = hubgrid.solve(model, "cities:IR", n=9, **settings)
    links, network = result.to_frame("links"), result.network
    sent, received = (
        links.groupby(end).flow.sum().reindex(network.names, fill_value=0)
        for end in ("origin", "destination")
    )
    if model == "queueing":
        spokes = ~result.to_frame().is_hub.to_numpy()
        assert sent[spokes].tolist() == pytest.approx(network.flow.sum(axis=1)[spokes])
    else:
        balance = network.flow.sum(axis=1) - network.flow.sum(axis=0)
        assert (sent - received).tolist() == pytest.approx(balance, abs=1e-9 * network.flow.sum())
    assert links.vehicle.notna().any() == (model in ("green", "hierarchical"))


@pytest.mark.parametrize(("model", "settings"), PROBLEMS)
@pytest.mark.parametrize("name", ["design.csv", "design.xlsx", "design.geojson"])
def test_a_written_design_is_read_back_at_no_gap(model, settings, name, tmp_path, capsys):
    flags = [model, "cities:IR", "--n", "8", *(f"--set={k}={x}" for k, x in settings.items())]
    assert main(["solve", *flags, "--output", str(tmp_path / name), "--json"]) == 0
    solved = json.loads(capsys.readouterr().out)
    assert main(["evaluate", *flags[:2], str(tmp_path / name), *flags[2:], "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["objective"] == pytest.approx(solved["objective"])
    assert answer["gap"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", ["design.csv", "design.xlsx", "design.geojson"])
def test_names_stay_text(name, tmp_path):
    names = ["=1+1", "007", "NA", "a,b", "เชียงใหม่", "#N/A"]
    places = np.random.default_rng(0).uniform(10, 20, (6, 2))
    network = hubgrid.Network(np.ones((6, 6)), names=names, coordinates=places, geographic=True)
    result = hubgrid.solve("median", network, p=2, required=["=1+1"])
    written = write_design(result, tmp_path / name)
    assert read_design(written[0], network)["hub_of"] == result.hub_of
    if name.endswith("csv"):
        assert all("'=1+1" in pd.read_csv(path).iloc[:, 0].tolist() for path in written)
    if name.endswith("geojson"):
        first = json.loads(written[0].read_text("utf-8"))["features"][0]
        assert first["geometry"]["coordinates"] == places[0, ::-1].tolist()


def evaluate(tmp_path, text, *flags):
    (tmp_path / "mine.csv").write_text(text)
    return main(["evaluate", "median", "random", str(tmp_path / "mine.csv"), "--n", "4", *flags])


@pytest.mark.parametrize(
    "text",
    [
        "node,hub\n1,1\n2,1\n3,3\n4,3\n",
        "My plan\n\nHub;Node\n3;4\n3;3\n1;2\n1;1\n",
        "1,1\n2,1\n3,3\n4,3",
    ],
)
def test_a_typed_table_is_scored_beside_the_optimum(text, tmp_path, capsys):
    assert evaluate(tmp_path, text) == 0
    mine = hubgrid.evaluate("median", "random", {"hub_of": [0, 0, 2, 2]}, n=4, p=2).objective
    gap = mine / hubgrid.solve("median", "random", n=4, p=2).objective - 1
    assert f"{gap:.3%} from the optimum" in capsys.readouterr().out


def test_an_infeasible_table_is_told_what_it_breaks(tmp_path, capsys):
    assert evaluate(tmp_path, "node,hub\n1,2\n2,1\n3,1\n4,1\n") == 1
    assert "hub 1 is not its own hub" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("node,hub\n1,1\n2,1\n3,1\n", "no rows for the node 4"),
        ("node,hub\n1,1\n2,1\n3,1\n4,1\n4,4\n", "2 rows for the node 4"),
        ("node,hub\n1,1\n2,1\n3,1\n4,0\n", "no node named '0'"),
        ("from,to\n1,1\n2,1\n3,1\n4,1\n", "columns headed node and hub"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(text, cause, tmp_path, capsys):
    assert evaluate(tmp_path, text) == 2
    assert cause in capsys.readouterr().err


def test_geojson_is_refused_before_solving_where_there_are_no_latitudes(tmp_path, capsys):
    assert main(["solve", "median", "random", "--output", str(tmp_path / "x.geojson")]) == 2
    assert "latitudes" in capsys.readouterr().err
