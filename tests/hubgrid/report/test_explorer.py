import io
import json
from contextlib import redirect_stdout

import numpy as np
import pytest

import hubgrid
from flows.cells import cell_of
from hubgrid.cli.main import main
from hubgrid.report import explorer
from tests.support.browser import opened
from tests.support.filled import fill
from tests.support.solved import cube_spec, write_cells

NAMES = ["<b>x</b>", "</script><script>alert(1)</script>", "<!--<script>", "$$x$$ @name", "e", "f"]
SOURCE = "name => Bokeh.documents[0].get_model_by_name(name).data"
PIXEL = """([x, y]) => {
    const view = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name("map"));
    const box = view.el.getBoundingClientRect();
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
}"""


def explored(store, *options):
    with redirect_stdout(io.StringIO()) as output:
        assert main(["explore", str(store), *options]) == 0
    assert output.getvalue().splitlines()[-1].endswith("-explorer.html")
    return store.with_name(f"{store.stem}-explorer.html")


def facts(page):
    page.wait_for_selector("dd")
    names, texts = (page.locator(tag).all_inner_texts() for tag in ("dt", "dd"))
    return dict(zip(names, texts, strict=True))


def spokes(page):
    """The drawn (node, hub) pairs, by name."""
    nodes, links = page.evaluate(SOURCE, "nodes"), page.evaluate(SOURCE, "links")
    at = dict(zip(zip(nodes["x"], nodes["y"], strict=True), nodes["name"], strict=True))
    hubs = page.evaluate(SOURCE, "names")["name"]
    ends = zip(links["x0"], links["y0"], links["x1"], links["y1"], strict=True)
    return {(at[x0, y0], at[x1, y1]) for x0, y0, x1, y1 in ends if at[x0, y0] not in hubs}


def allocation(result):
    names = result.network.names
    return {(names[node], names[hub]) for node, hub in enumerate(result.hub_of) if node != hub}


def test_changing_alpha_redraws_the_design_offline_and_names_stay_text(tmp_path):
    places = hubgrid.load_network("cities:IR", 6).coordinates
    network = hubgrid.Network(
        np.ones((6, 6)), names=NAMES, coordinates=places, geographic=True, name="</script>"
    )
    grid = {"model": "median", "network": [network], "p": [2, 9], "alpha": [0.0, 1.0]}
    study = {"name": "</title><b>t</b>", "grid": grid | {"method": "ga"}, "ga": {"islands": 1}}
    store = fill(study, tmp_path / "names.zarr")
    tree = hubgrid.open_results(store)
    results = [hubgrid.stored_result(tree, "median", p=2, alpha=alpha) for alpha in (0.0, 1.0)]
    assert allocation(results[0]) != allocation(results[1])
    with opened(explored(store)) as page:
        pictures = []
        for alpha, result in zip("01", results, strict=True):
            page.select_option("[name=alpha]", alpha)
            assert facts(page)["hubs"] == ", ".join(result.hubs)
            assert float(facts(page)["objective"].replace(",", "")) == pytest.approx(
                result.objective
            )
            assert spokes(page) == allocation(result)
            pictures.append(page.locator("#map").screenshot())
        assert pictures[0] != pictures[1]
        assert page.evaluate(SOURCE, "countries")["xs"]
        nodes = page.evaluate(SOURCE, "nodes")
        for name in NAMES[:4]:
            index = nodes["name"].index(name)
            page.mouse.move(*page.evaluate(PIXEL, [nodes["x"][index], nodes["y"][index]]))
            value = page.locator(".bk-tooltip-row-value").first
            value.get_by_text(name, exact=True).wait_for()
        assert page.inner_text("h1") == study["name"]
        assert page.locator("b").count() == 0
        page.select_option("[name=p]", "9")
        assert (facts(page)["status"], facts(page)["design"]) == ("skipped", "none")


def test_a_choice_outside_an_uneven_grid_moves_the_others(tmp_path):
    grid = {"model": "median", "network": "random", "method": "ga"}
    study = {"grid": [grid | {"n": 5, "p": 2}, grid | {"n": 6, "p": 3}], "ga": {"islands": 1}}

    def in_a_grid(settings, cell):
        return cell if settings["n"] - settings["p"] == 3 else None

    with opened(explored(fill(study, tmp_path / "uneven.zarr", in_a_grid))) as page:
        page.select_option("[name=n]", "6")
        assert page.input_value("[name=p]") == "3"
        assert len(facts(page)["hubs"].split(", ")) == 3
        assert len(page.evaluate(SOURCE, "nodes")["name"]) == 6


def random_store(path, alphas, seeds):
    """A store in which every cell has a design of its own."""
    network, rng = hubgrid.load_network("random", 25), np.random.default_rng(0)
    spec = cube_spec(n=[25], alpha=np.linspace(0, 1, alphas).tolist(), seed=list(range(seeds)))
    cells = {}
    for index in range(alphas * seeds):
        hubs = np.sort(rng.choice(25, 3, replace=False))
        hub_of = rng.choice(hubs, 25)
        hub_of[hubs] = hubs
        design = {"hubs": hubs.tolist(), "hub_of": hub_of.tolist()}
        result = hubgrid.Result("median", "ga", network, hubgrid.Status.FEASIBLE, 1, design=design)
        cells[index] = cell_of(result, {})
    return write_cells(path, spec, cells)


@pytest.mark.slow
def test_a_page_holds_ten_thousand_designs_and_draws_the_last(tmp_path):
    store = random_store(tmp_path / "large.zarr", 100, 100)
    last = hubgrid.stored_result(hubgrid.open_results(store), "median", alpha=1.0, seed=99)
    path = explored(store)
    assert path.stat().st_size < 8e6
    with opened(path) as page:
        page.select_option("[name=alpha]", "1")
        page.select_option("[name=seed]", "99")
        assert spokes(page) == allocation(last)
        assert len(json.loads(page.text_content("#data"))["designs"]) == 10_000
        assert page.locator(".part").count() == 0


def test_a_page_that_shows_a_part_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_CELLS", 5)
    store = random_store(tmp_path / "large.zarr", 8, 3)
    text = explored(store).read_text(encoding="utf-8")
    assert "Only a part of median is shown: 4 of 8 values of α and 1 of 3 values of seed" in text
    text = explored(store, "--where", "alpha=1").read_text(encoding="utf-8")
    assert "Only a part" not in text
    assert "This is a selection from the store: where alpha=1." in text
