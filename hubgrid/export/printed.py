"""Tables as a paper prints them: the report shows them, and LaTeX sets them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from hubgrid.analysis.references import BEST_FOUND, DISPUTED, INFEASIBLE
from hubgrid.wording import NOTHING, label, number, percent, place, shared_settings, symbol
from hubtasks.registry import HEURISTICS

MARKS = {BEST_FOUND: "*", DISPUTED: " (DISPUTED)"}
NOTES = {
    BEST_FOUND: "* Best design found: not proven optimal.",
    DISPUTED: "DISPUTED: a checked design refutes a proof, and stands as the reference.",
}
MEANING = "Gaps are to the reference; hits are runs that reach it; times are mean seconds a run."


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    group: str = ""
    is_text: bool = False


@dataclass(frozen=True)
class Printed:
    caption: str
    columns: list[Column]
    note: str = ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The headings above the titles, each with its width. Empty if no column has one."""
        names = [column.group for column in self.columns]
        return [(name, len(list(same))) for name, same in itertools.groupby(names) if any(names)]


def usual_table(cells: xr.Dataset, table: xr.Dataset) -> Printed:
    """`table` is `analysis.table(cells)`. Labels that every row shares go into the caption."""
    table = table.isel(instance=(table["runs"].sum("method") > 0).values)
    columns, shared = [], {}
    for axis, values in table.coords.items():
        if values.dims == ("instance",) and axis != "sense":
            labels = [label(value) for value in values.values.tolist()]
            if len(set(labels)) == 1:
                shared[str(axis)] = labels[0]
            elif labels:
                columns.append(Column(symbol(axis), labels, is_text=values.dtype.kind in "OU"))
    kinds = table["kind"].values.tolist()
    references = [
        kind if kind == INFEASIBLE else number(value) + MARKS.get(kind, "")
        for value, kind in zip(table["reference"].values, kinds, strict=True)
    ]
    columns.append(Column("reference" if MARKS.keys() & kinds else "optimum", references))
    for method in table["method"].values.tolist():
        if table["runs"].sel({"method": method}).any():
            columns += _method_columns(method, table.sel({"method": method}))
    notes = [MEANING, *(note for kind, note in NOTES.items() if kind in kinds)]
    return Printed(place(shared_settings(cells.attrs, shared)), columns, " ".join(notes))


def _method_columns(method: str, own: xr.Dataset) -> Iterator[Column]:
    runs, gaps = own["runs"].values, [percent(gap) for gap in own["mean_gap"].values]
    if method.partition(" ")[0] in HEURISTICS:
        yield Column("best", [number(best) for best in own["best"].values], method)
        yield Column("mean gap", gaps, method)
        aimed = zip(own["hits"].values, runs * own["reference"].notnull().values, strict=True)
        yield Column("hits", [f"{hits}/{of}" if of else NOTHING for hits, of in aimed], method)
    elif (own["proofs"] < own["runs"]).any():
        proofs = zip(own["proofs"].values, runs, strict=True)
        yield Column(
            "proof", [("yes" if x else "no") if of else NOTHING for x, of in proofs], method
        )
        yield Column("gap", gaps, method)
    yield Column("time", [seconds(value) for value in own["seconds"].values], method)


def seconds(value: float) -> str:
    if math.isnan(value):
        return NOTHING
    return "<0.001" if value < 0.0005 else f"{value:,.{3 if value < 10 else 1}f}"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else number(value, 2)


def tests_table(model: str, pairs: pd.DataFrame) -> Printed:
    """`pairs` is the tidy table `comparison`."""
    columns = [
        Column(title, [label(value) for value in pairs[name]], is_text=True)
        for title, name in (("on", "quantity"), ("method", "method"), ("against", "other"))
    ]
    columns += [Column(x, [f"{n:,}" for n in pairs[x]]) for x in ("wins", "ties", "losses")]
    tests = (("Wilcoxon p", "p_value"), ("after Holm", "p_holm"), ("Friedman p", "friedman_p"))
    columns += [
        Column(title, [p_value(value) for value in pairs[name]])
        for title, name in tests
        if pairs[name].notna().any()
    ]
    note = ""
    if len(pairs):
        counts = pairs.iloc[0]
        note = (
            f"Instances compared: {counts['instances']:,}. Left out: "
            f"{counts['instances_unfinished']:,} that not every method finished, and "
            f"{counts['instances_without_design']:,} without a design. "
            "A run that misses the reference counts as taking for ever."
        )
    return Printed(f"{model}: paired tests", columns, note)
