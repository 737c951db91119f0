import base64
import html
import io
import re
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import pytest

import hubgrid
from flows.cells import STATUS_NAMES
from flows.plan.plan import Plan
from flows.study.reading import read_study
from hubgrid.cli.main import main
from hubgrid.report import findings, page
from hubtasks.registry import BUILTIN_MODELS
from tests.support.browser import opened
from tests.support.filled import HOSTILE, NETWORK_NAME, fill, store  # noqa: F401

DEMO = Path(__file__).parents[3] / "examples" / "demo.toml"
SMALL = {"model": "median", "network": "random", "n": 6, "p": 2, "method": ["exact", "ga"]}


@cache
def reported(path):
    """The report's file, as the last line of the output names it."""
    with redirect_stdout(io.StringIO()) as output:
        assert main(["report", str(path)]) == 0
    return Path(output.getvalue().splitlines()[-1].removeprefix("Report: "))


def words(report):
    return html.unescape(re.sub("<[^>]*>", "", report.read_text(encoding="utf-8"))).replace(
        "\xa0", " "
    )


@pytest.fixture
def report(store):  # noqa: F811
    return reported(store)


def test_the_report_lies_beside_its_store(report, store):  # noqa: F811
    assert report == store.with_name("trial-report.html")


def test_a_browser_shows_the_report_offline_with_names_as_text(report):
    with opened(report) as browser:
        headings = ["Findings", "Tables", "Figures", "Failed cells", "Provenance"]
        assert browser.locator("h2").all_inner_texts() == headings
        assert browser.inner_text("h1") == "<u>trial</u> & {{ 7*7 }}"
        assert NETWORK_NAME in browser.inner_text("header")
        assert "=boom <script>alert(2)</script>" in browser.inner_text("#failed")
        assert "<i>bench</i>" in browser.inner_text("#provenance")
        assert browser.locator("script, b, u, i, [onerror]").count() == 0
        assert browser.locator("img").count() > 15
        browser.set_viewport_size({"width": 400, "height": 800})
        assert browser.evaluate("document.documentElement.scrollWidth") <= 400


def test_figures_keep_names_as_text(report):
    images = re.findall(r'base64,([^"]+)"', report.read_text(encoding="utf-8"))
    nodes = [node for image in images for node in ElementTree.XML(base64.b64decode(image)).iter()]
    assert set(HOSTILE) <= {node.text for node in nodes}


def test_the_findings_count_what_is_missing_and_what_was_compared(report):
    text = words(report)
    assert "The study is not finished: 4 of 132 cells are pending" in text
    assert "24 instances: 23 solved to proven optimality and 1 without an answer." in text
    assert "of 45 runs" in text
    assert "1 cell failed" in text
    assert "The default radius also changes with α." in text
    assert "Instances compared: 5. Left out: 1 that not every method finished" in text


def test_a_refuted_proof_comes_before_everything(tmp_path, capsys):
    def false_proof(settings, cell):
        return (
            {"status": STATUS_NAMES.index("infeasible")} if settings["method"] == "exact" else cell
        )

    path = fill({"grid": SMALL}, tmp_path / "wrong.zarr", false_proof)
    text = words(reported(path))
    assert "A PROOF IS WRONG" in capsys.readouterr().err
    assert text.index("A PROOF IS WRONG") < text.index("1 disputed")
    assert main(["export", str(path), str(tmp_path / "a.tex")]) == 0
    assert "A PROOF IS WRONG" in capsys.readouterr().err
    assert "(DISPUTED)" in (tmp_path / "a.tex").read_text()


@pytest.mark.parametrize(
    ("grid", "edit", "said"),
    [
        (SMALL, lambda *_: None, "No run has finished yet."),
        (SMALL | {"p": 9}, lambda _, cell: cell, "every cell was skipped"),
    ],
)
def test_a_store_without_designs_gets_a_report_that_says_so(tmp_path, grid, edit, said):
    assert said in words(reported(fill({"grid": grid}, tmp_path / "bare.zarr", edit)))


def test_a_large_store_is_shown_in_part_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "ROWS_SHOWN", 2)
    monkeypatch.setattr(findings, "TRACES_READ", 4)
    grid = SMALL | {"n": [5, 6, 7], "method": "ga", "ga.islands": [1, 2]}
    text = words(reported(fill({"grid": grid}, tmp_path / "large.zarr")))
    assert "This is 2 of 3 instances" in text
    assert "Median time to the reference (random, n = 7, p = 2)" in text
    assert "ga (islands=2) reached the optimum, or else the best design known" in text


def test_the_demo_is_a_few_hundred_cells_of_all_the_models(tmp_path):
    plan = Plan(read_study(DEMO), str(tmp_path / "demo.zarr"), False, None)
    assert sorted(grid.model for grid in plan.grids) == sorted(BUILTIN_MODELS)
    assert 100 < plan.runs < 1000


@pytest.mark.slow
def test_the_demos_report_opens_with_every_figure(tmp_path):
    path = fill(DEMO, tmp_path / "demo.zarr")
    assert not hubgrid.analysis.contradictions(hubgrid.cube(hubgrid.open_results(path))).sizes[
        "case"
    ]
    with opened(reported(path)) as browser:
        assert browser.locator("#figures h3").all_inner_texts() == list(BUILTIN_MODELS)
        assert browser.locator("img[alt$='Price of confidence']").count() == 3
        assert "No run failed." in browser.inner_text("#failed")
