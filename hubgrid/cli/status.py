"""`hubgrid status STORE`."""

import argparse
import json

from hubgrid.cli.store_argument import add_store_argument, store_from


def configure(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(args: argparse.Namespace) -> int:
    from hubgrid.reading.progress import as_text, progress_of

    progress = progress_of(store_from(args))
    print(json.dumps(progress) if args.json else as_text(progress))
    return 0
