"""The arguments of the commands that read a store: STORE, its filters, and best-known values."""

import argparse
import os


def add_store_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "store", metavar="STORE", help="a store's path or URL, a zipped store, or its study file"
    )


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    """Add `--where` and `--without`, for `hubgrid.results.selected_models`."""
    for flag, purpose in (("--where", "only"), ("--without", "leave out")):
        parser.add_argument(
            flag,
            action="append",
            metavar="AXIS=LABEL",
            help=f"{purpose} the cells with this label; may be repeated",
        )


def add_known_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--known", metavar="FILE", help="best-known values: a column for each axis, and objective"
    )


def store_from(args: argparse.Namespace) -> str:
    return store_named(args.store)


def store_named(name: str) -> str:
    """The store itself, or that of the study file of this name."""
    if name.lower().endswith(".toml") and os.path.isfile(name):
        from flows import store_of

        return store_of(name)
    return name
