"""`hubgrid report STORE`."""

import argparse
import sys
from pathlib import Path

from hubgrid.cli.instance_options import add_plugin_option, plugins_from
from hubgrid.cli.store_argument import (
    add_filter_options,
    add_known_option,
    add_store_argument,
    store_from,
)
from instances import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_page_arguments(parser, "report")
    add_known_option(parser)
    add_plugin_option(parser)


def execute(args: argparse.Namespace) -> int:
    from hubgrid.report.page import write_page
    from hubgrid.results import open_results
    from hubgrid.selection import selected_models
    from hubgrid.writing import replacing

    store = store_from(args)
    tree, path = open_results(store), page_path(args.output, store, "report")
    models = selected_models(tree, args.where, args.without, args.known)
    with plugins_from(args), replacing(path, tree.attrs["store"]) as scratch:
        page = write_page(tree, models, scratch, selection(args))
    for alarm in page.alarms:
        print(printable(f"hubgrid: {alarm}"), file=sys.stderr)
    for line in (*page.findings, f"Report: {path}"):
        print(printable(line))
    return 0


def add_page_arguments(parser: argparse.ArgumentParser, kind: str) -> None:
    """Add the arguments that the report and the explorer share."""
    add_store_argument(parser)
    default = f"default: NAME-{kind}.html beside the store NAME.zarr"
    parser.add_argument("-o", "--output", metavar="FILE", type=Path, help=default)
    add_filter_options(parser)


def page_path(output: Path | None, store: str, kind: str) -> Path:
    """The page of a store in a bucket goes into the current folder."""
    if output:
        return output.expanduser()
    path = Path(Path(store).name if "://" in store else store).expanduser()
    path = path.resolve() if path.name in ("", "..") else path
    return path.with_name(f"{path.name.removesuffix('.zip').removesuffix('.zarr')}-{kind}.html")


def selection(args: argparse.Namespace) -> str:
    """A sentence that tells a page's reader of the filters. Empty without any."""
    filters = [f"{flag} {x}" for flag in ("where", "without") for x in getattr(args, flag) or []]
    return f"This is a selection from the store: {'; '.join(filters)}." if filters else ""
