"""CSV, Excel and Parquet files in which text stays text."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from instances import InputError

STARTS_A_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])"
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
SHEET_ROWS = 1_048_575


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """A spreadsheet would run `=...` as a formula, and needs a byte-order mark to read UTF-8."""
    texts = frame.select_dtypes(["string", "str"])
    guarded = {name: _guarded(texts[name]) for name in texts}
    is_ascii = all(text.isascii() for name in texts for text in texts[name].dropna().unique())
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    frame.assign(**guarded).to_csv(path, index=False, encoding=encoding, lineterminator="\r\n")


def _guarded(column: pd.Series) -> pd.Series:
    risky = [text for text in column.dropna().unique() if re.match(STARTS_A_FORMULA, text)]
    return column.mask(column.isin(risky), "'" + column) if risky else column


def check_parquet() -> None:
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install 'hubgrid[parquet]'") from None


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    frame.to_parquet(path, engine="pyarrow", index=False)


def write_excel(frames: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table, and further ones for the rows that a sheet cannot hold."""
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for name, frame in frames.items():
        for part, start in enumerate(range(0, len(frame) or 1, SHEET_ROWS), 1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            _fill(sheet, frame.iloc[start : start + SHEET_ROWS])
    book.save(path)


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            text = WriteOnlyCell(sheet, NOT_IN_XML.sub("\ufffd", value))
            text.data_type = "s"  # openpyxl takes "=..." for a formula and "#N/A" for an error
            return text if value else None
        return str(value) if isinstance(value, float) and math.isinf(value) else value

    sheet.freeze_panes = "A2"
    headings = [cell(name) for name in frame]
    for index, (name, heading) in enumerate(zip(frame, headings, strict=True), 1):
        heading.font = Font(bold=True)
        widest = max(len(str(value)) for value in [name, *frame[name].head(200)])
        sheet.column_dimensions[get_column_letter(index)].width = min(widest + 2, 40)
    sheet.append(headings)
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
        sheet.append([cell(value) for value in row])
