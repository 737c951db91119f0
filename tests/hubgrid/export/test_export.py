import re
import sys

import openpyxl
import pandas as pd
import pytest

import hubgrid
from hubgrid.cli.main import main
from hubgrid.export import spreadsheets
from hubgrid.export.latex import escaped
from hubgrid.results import stored_result
from tests.support.filled import FAILURE, HOSTILE, NETWORK_NAME, fill, store  # noqa: F401


@pytest.fixture
def export(store, tmp_path):  # noqa: F811
    def run(name, *options):
        assert main(["export", str(store), str(tmp_path / name), *options]) == 0
        return tmp_path / name

    return run


def test_the_runs_table_has_each_run_once_with_its_own_values(export, store, capsys):  # noqa: F811
    pytest.importorskip("pyarrow")
    runs, tree = pd.read_parquet(export("runs.parquet")), hubgrid.open_results(store)
    assert "Left out: 4 pending cells." in capsys.readouterr().out
    sizes = runs.groupby("model").size().to_dict()
    assert sizes == {"median": 8 * 3, "covering": 6 * 3, "queueing": 18 * 3}
    assert (runs["seed"].isna() == (runs["method"] == "exact")).all()
    assert (runs["p"].isna() == (runs["model"] == "covering")).all()
    assert ((runs["sense"] == "max") == (runs["goal"] == "profit").fillna(False)).all()
    assert runs.loc[runs["status"] == "failed", "message"].tolist() == [FAILURE]
    for _, row in runs[runs["objective"].notna()].iloc[::7].iterrows():
        labels = {"seed": 0} | row[
            ["method", "p", "alpha", "phi", "goal", "seed"]
        ].dropna().to_dict()
        result = stored_result(tree, row["model"], **labels)
        assert (row["objective"], row["hubs"]) == (result.objective, "; ".join(result.hubs))
        assert (row["status"], row["network"]) == (result.status, NETWORK_NAME)


def test_csv_keeps_names_from_running_as_formulas(export):
    path = export("designs.csv", "--table", "designs", "--model", "median")
    assert path.read_bytes().startswith(b"\xef\xbb\xbfmodel,network,")
    designs = pd.read_csv(path, keep_default_na=False)
    assert set(designs["network"]) == {"'" + NETWORK_NAME}
    assert designs["node"][:7].tolist() == ["'" * (name[0] in "=@") + name for name in HOSTILE]
    assert ((designs["node"] == designs["hub"]) == designs["is_hub"]).all()
    assert designs.groupby(["p", "alpha"])["is_hub"].sum().tolist() == [2, 2, 2, 7, 7]


def test_csv_leaves_negative_numbers_as_numbers(tmp_path):
    frame = pd.DataFrame({"gap": [-1.5, 0.1 + 0.2], "name": ["-1+1", " =A1"]})
    spreadsheets.write_csv(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes() == (
        b"gap,name\r\n-1.5,'-1+1\r\n0.30000000000000004,' =A1\r\n"
    )


def test_excel_has_every_table_and_no_formula(export):
    book = openpyxl.load_workbook(export("all.XLSX"))
    assert book.sheetnames == ["runs", "summary", "designs", "comparison"]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "b"}
    assert {*HOSTILE, NETWORK_NAME, FAILURE.replace("\x1b", "\ufffd")} <= {c.value for c in cells}


def test_rows_beyond_a_sheet_go_on_to_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "SHEET_ROWS", 2)
    frame = pd.DataFrame({"gap": [0.5, float("inf"), None, 2]})
    spreadsheets.write_excel({"runs": frame}, tmp_path / "a.xlsx")
    sheets = {
        sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx")
    }
    assert sheets == {"runs": [("gap",), (0.5,), ("inf",)], "runs 2": [("gap",), (None,), (2,)]}


@pytest.mark.parametrize("table", ["summary", "comparison"])
def test_latex_rows_fit_their_columns(export, table):
    text = export("paper.tex", "--table", table).read_text(encoding="utf-8")
    tables = re.findall(r"\\begin\{longtable\}\{(\w+)\}.*?\\endfoot\n(.*?)\\end\{", text, re.S)
    assert len(tables) == 3
    for columns, body in tables:
        assert {len(re.split(r"(?<!\\)&", row)) for row in body.splitlines()} == {len(columns)}
    assert "<b>" not in text
    assert not re.search(r"[^\n\\]%", text)


def test_latex_specials_are_escaped():
    assert escaped("[R&D] #1_50%~\n$\\x^{2}$ a---b") == (
        r"{[}R\&D{]} \#1\_50\%\textasciitilde{} "
        r"\$\textbackslash{}x\textasciicircum{}\{2\}\$ a-{}-{}-b"
    )


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.tex"])
def test_a_store_in_which_nothing_has_run_exports_empty_tables(tmp_path, name, capsys):
    study = {"grid": {"model": "median", "network": "random", "n": 5, "method": ["ga", "exact"]}}
    path = fill(study, tmp_path / "empty.zarr", lambda *_: None)
    assert main(["export", str(path), str(tmp_path / name)]) == 0
    assert "(0 rows)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.json"], "must end in .csv"),
        (["a.tex", "--table", "runs"], "LaTeX takes"),
        (["a.csv", "--model", "medain"], "Did you mean 'median'"),
        (["a.parquet"], "hubgrid[parquet]"),
        (["kept.csv/a.csv"], "cannot write"),
        (["{store}/a.csv"], "inside the store"),
    ],
)
def test_bad_input_writes_nothing(store, tmp_path, monkeypatch, capsys, arguments, message):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    (tmp_path / "kept.csv").write_text("mine")
    assert main(["export", str(store), *(word.format(store=store) for word in arguments)]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["kept.csv"]
