"""`hubgrid report STORE`."""

import argparse
import sys
from pathlib import Path

from hubgrid.cli.store_argument import add_store_argument, store_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        help="default: NAME-report.html beside the store NAME.zarr",
    )


def execute(args: argparse.Namespace) -> int:
    from hubgrid.reading.cells import printable
    from hubgrid.report.page import write_page
    from hubgrid.results import open_results
    from hubgrid.writing import replacing

    store = store_from(args)
    tree = open_results(store)
    path = args.output.expanduser() if args.output else _beside(store)
    with replacing(path, tree.attrs["store"]) as scratch:
        page = write_page(tree, scratch)
    for alarm in page.alarms:
        print(printable(f"hubgrid: {alarm}"), file=sys.stderr)
    for finding in page.findings:
        print(printable(finding))
    print(printable(f"Report: {path}"))
    return 0


def _beside(store: str) -> Path:
    """The report of a store in a bucket goes into the current folder."""
    path = Path(Path(store).name if "://" in store else store).expanduser()
    path = path.resolve() if path.name in ("", "..") else path
    return path.with_name(f"{path.name.removesuffix('.zarr')}-report.html")
