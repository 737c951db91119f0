"""Download the published benchmark networks, and check them."""

import argparse

from instances import ORIGIN, PUBLISHED, InputError, counted, data_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(PUBLISHED)} (default: all)"
    )
    parser.add_argument(
        "--from",
        dest="origin",
        default=ORIGIN,
        metavar="URL",
        help="a mirror with the same paths below it (default: %(default)s)",
    )


def execute(args: argparse.Namespace) -> int:
    from instances import fetch

    for name in args.names:
        if name not in PUBLISHED:
            raise InputError(
                f"{name!r} is nothing to fetch: only {', '.join(PUBLISHED)} need a download"
            )
    for name in args.names or PUBLISHED:
        count = fetch(name, args.origin)
        outcome = f"fetched {counted(count, 'file')} to" if count else "already at"
        print(f"{name}: {outcome} {data_folder() / name}")
    return 0
