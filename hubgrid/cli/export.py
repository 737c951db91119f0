"""`hubgrid export STORE FILE`."""

import argparse
import sys
import warnings
from pathlib import Path

from hubgrid.cli.store_argument import add_store_argument, store_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument(
        "file", metavar="FILE", type=Path, help="ends in .csv, .xlsx, .parquet or .tex"
    )
    parser.add_argument(
        "--table",
        choices=("runs", "summary", "designs", "comparison"),
        help="default: runs; in Excel all four; in LaTeX the summary",
    )
    parser.add_argument("--model", action="append", help="only this model; may be repeated")


def execute(args: argparse.Namespace) -> int:
    from hubgrid import analysis
    from hubgrid.analysis.cells import check_choice, has_status
    from hubgrid.export.files import tables_for, write_tables
    from hubgrid.reading.cells import printable
    from hubgrid.report.models import models_of
    from hubgrid.results import open_results
    from hubgrid.wording import counted
    from hubgrid.writing import replacing
    from hubtasks.result import Status

    path = args.file.expanduser()
    tables, tree = tables_for(path, args.table), open_results(store_from(args))
    models = models_of(tree)
    for model in args.model or []:
        check_choice("model", model, models)
    models = {model: models[model] for model in args.model or models}
    with replacing(path, tree.attrs["store"]) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", analysis.ContradictionWarning)
        rows = write_tables(models, tables, path.suffix.lower(), scratch)
    if refuted := sum(analysis.contradictions(cells).sizes["case"] for cells in models.values()):
        print(
            f"hubgrid: A PROOF IS WRONG: checked designs refute {counted(refuted, 'run')}. Their "
            "instances are marked disputed. Do not publish these results: run `hubgrid verify`.",
            file=sys.stderr,
        )
    if pending := sum(
        int(has_status(cells, Status.PENDING).values.sum()) for cells in models.values()
    ):
        print(f"Left out: {counted(pending, 'pending cell')}.")
    written = ", ".join(f"{table} ({counted(count, 'row')})" for table, count in rows.items())
    print(printable(f"Wrote {written} to {path}"))
    return 0
