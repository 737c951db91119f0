"""The report's parts, put together and written as one page."""

import warnings
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from hubgrid import __version__
from hubgrid.analysis import ContradictionWarning
from hubgrid.analysis.arrays import spread_over
from hubgrid.analysis.store_lookup import StoreLookup
from hubgrid.export.printed import Printed, tests_table, usual_table
from hubgrid.export.tidy import comparison
from hubgrid.reading.records import model_record
from hubgrid.report import about, effects, overview, records
from hubgrid.report.figures import Picture, pictures
from hubgrid.report.findings import Finding, findings
from hubgrid.report.models import ModelView
from hubgrid.wording import joined, one_line
from hubtasks import Status
from instances import counted

ROWS_SHOWN, PAIRS_SHOWN, METHODS_SHOWN = 200, 30, 6


@dataclass(frozen=True)
class Chapter:
    model: str
    summary: str
    findings: list[Finding]
    tables: list[Printed]
    pictures: list[Picture]


@dataclass(frozen=True)
class Page:
    title: str
    extent: str
    alarms: list[str]
    refuted: Printed
    findings: list[str]
    caveats: list[str]
    summaries: list[Printed]
    chapters: list[Chapter]
    failed: Printed
    skipped: Printed
    provenance: list[Printed]


def write_page(
    tree: xr.DataTree, models: dict[str, xr.Dataset], path: Path, selection: str
) -> Page:
    """Write the report of these models of a store. `selection` says how they were filtered."""
    page = _page(tree, models)
    render("page.html", path, page=page, selection=selection)
    return page


def title_of(tree: xr.DataTree) -> str:
    return one_line(tree.attrs.get("name") or Path(tree.attrs["store"]).stem)


def render(template: str, path: Path, **values: Any) -> None:
    """Fill a template, in which all values are escaped, and write it."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("hubgrid.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Bokeh defines each object where it first occurs, so the keys must keep their order.
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    written = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    text = templates.get_template(template).render(version=__version__, now=written, **values)
    path.write_text(text, encoding="utf-8", errors="replace")


def _page(tree: xr.DataTree, models: dict[str, xr.Dataset]) -> Page:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ContradictionWarning)
        views = [ModelView(name, cells) for name, cells in models.items()]
        chapters = [_chapter(view, tree) for view in views]
        headlines = list(overview.headlines(views))
        summaries = [effects.effects_table(views), overview.overview_table(views)]
    alarms = {str(w.message): None for w in caught if w.category is ContradictionWarning}
    for other in (w for w in caught if w.category is not ContradictionWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    count, refuted = records.refuted_runs(views)
    if count:
        alarm = (
            f"A PROOF IS WRONG: checked designs refute {counted(count, 'run')}. "
            "Do not publish these results: run `hubgrid verify` on the store."
        )
        alarms = {alarm: None}
    return Page(
        title=title_of(tree),
        extent=_extent(views),
        alarms=list(alarms),
        refuted=refuted,
        findings=headlines,
        caveats=about.network_notes(models.values()),
        summaries=[table for table in (*summaries, about.methods_table(models)) if table.rows],
        chapters=chapters,
        failed=records.failed_runs(views),
        skipped=records.skipped_cells(views),
        provenance=list(records.provenance(views)),
    )


def _extent(views: list[ModelView]) -> str:
    networks = dict.fromkeys(one_line(x) for view in views for x in view.cells["network"].values)
    runs: Counter[Status] = sum((view.runs for view in views), Counter())
    parts = ", ".join(f"{runs[status]:,} {status}" for status in Status if runs[status])
    ran = f"{counted(runs.total(), 'run')}: {parts}" if runs else "No runs"
    return f"{counted(len(views), 'model')} on {joined(list(networks))}. {ran}."


def _chapter(view: ModelView, tree: xr.DataTree) -> Chapter:
    pairs = comparison(view.cells)
    tests = tests_table(view.name, pairs.nsmallest(PAIRS_SHOWN, "p_holm").sort_index())
    if len(pairs) > PAIRS_SHOWN:
        shown = f"Of {len(pairs):,} tests, the {PAIRS_SHOWN} with the least p are shown."
        tests = replace(tests, note=f"{tests.note} {shown}")
    record = model_record(view.cells)
    summary = one_line(record.summary).removesuffix(".") + " (a plug-in)" * bool(
        record.source_hashes
    )
    return Chapter(
        view.name,
        f"{summary}. {about.objective_unit(view.name, view.cells)}".strip(". ") + ".",
        list(findings(view, pairs)),
        [table for table in (_instances(view), tests) if table.rows],
        pictures(view, StoreLookup(view.cells, tree)),
    )


def _instances(view: ModelView) -> Printed:
    started = np.flatnonzero(view.table["runs"].sum("method").values)
    spread = spread_over(len(started), ROWS_SHOWN)
    shown = view.table.isel(instance=started[spread], method=slice(METHODS_SHOWN))
    table = usual_table(view.cells, shown)
    if len(spread) == len(started) and view.table.sizes["method"] <= METHODS_SHOWN:
        return table
    part = (
        f"This is {len(spread):,} of {counted(len(started), 'instance')} and "
        f"{shown.sizes['method']} of {counted(view.table.sizes['method'], 'method')}: "
        "`hubgrid export` writes them all."
    )
    return replace(table, note=f"{table.note} {part}")
