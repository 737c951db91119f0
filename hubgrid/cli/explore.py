"""`hubgrid explore STORE`."""

import argparse

from hubgrid.cli.report import add_page_arguments, page_path, selection
from hubgrid.cli.store_argument import store_from
from instances import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add_page_arguments(parser, "explorer")


def execute(args: argparse.Namespace) -> int:
    from hubgrid.report.explorer import write_explorer
    from hubgrid.results import open_results
    from hubgrid.selection import selected_models
    from hubgrid.writing import replacing

    store = store_from(args)
    tree, path = open_results(store), page_path(args.output, store, "explorer")
    models = selected_models(tree, args.where, args.without)
    with replacing(path, tree.attrs["store"]) as scratch:
        notes = write_explorer(tree, models, scratch, selection(args))
    for line in (*notes, f"Explorer: {path}"):
        print(printable(line))
    return 0
