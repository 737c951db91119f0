"""`hubgrid merge STORE... -o OUT`."""

import argparse

from hubgrid.cli.store_argument import add_filter_options, store_named


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "stores", metavar="STORE", nargs="+", help="paths, URLs, zipped stores or study files"
    )
    parser.add_argument(
        "-o", "--output", metavar="OUT", required=True, help="the store to make, or to add to"
    )
    add_filter_options(parser)


def execute(args: argparse.Namespace) -> int:
    from hubgrid.merging import merge

    stores = [store_named(name) for name in args.stores]
    print(merge(stores, store_named(args.output), where=args.where, without=args.without))
    return 0
