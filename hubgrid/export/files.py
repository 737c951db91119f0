"""Which tables go into which kind of file."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from hubgrid import analysis
from hubgrid.export import spreadsheets
from hubgrid.export.latex import as_latex
from hubgrid.export.printed import tests_table, usual_table
from hubgrid.export.tidy import TABLES, comparison, stacked
from instances import InputError

TABLES_BY_DEFAULT = {
    ".csv": ("runs",),
    ".xlsx": tuple(TABLES),
    ".parquet": ("runs",),
    ".tex": ("summary",),
}


def tables_for(path: Path, table: str | None) -> tuple[str, ...]:
    ending = path.suffix.lower()
    if ending not in TABLES_BY_DEFAULT:
        raise InputError(f"{path}: the file's name must end in .csv, .xlsx, .parquet or .tex.")
    if ending == ".tex" and table not in (None, "summary", "comparison"):
        raise InputError(f"LaTeX takes the summary or the comparison, not the {table}.")
    if ending == ".parquet":
        spreadsheets.check_parquet()
    return (table,) if table else TABLES_BY_DEFAULT[ending]


def write_tables(
    models: Mapping[str, xr.Dataset], tables: tuple[str, ...], ending: str, path: Path
) -> dict[str, int]:
    """Returns the number of rows of each table."""
    if ending == ".tex":
        printed = [
            usual_table(cells, analysis.table(cells))
            if tables == ("summary",)
            else tests_table(model, comparison(cells))
            for model, cells in models.items()
        ]
        path.write_text(as_latex(table for table in printed if table.rows), encoding="utf-8")
        return {tables[0]: sum(len(table.rows) for table in printed)}
    frames = {table: stacked(models, table) for table in tables}
    if ending == ".xlsx":
        spreadsheets.write_excel(frames, path)
    elif ending == ".csv":
        spreadsheets.write_csv(frames[tables[0]], path)
    else:
        spreadsheets.write_parquet(frames[tables[0]], path)
    return {table: len(frame) for table, frame in frames.items()}
