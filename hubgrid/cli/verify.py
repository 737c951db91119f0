"""`hubgrid verify STORE`."""

import argparse

from hubgrid.cli.instance_options import add_plugin_option, plugins_from
from hubgrid.cli.store_argument import add_store_argument, store_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    add_plugin_option(parser)


def execute(args: argparse.Namespace) -> int:
    from hubgrid.verifying import verify

    with plugins_from(args):
        verification = verify(store_from(args))
    print(verification)
    return 0 if verification else 1
