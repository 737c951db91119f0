"""`hubgrid run`: solve a study's pending cells."""

import argparse

from hubgrid.cli.cluster_options import add_cluster_options


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="a study file; `hubgrid init` writes one")
    parser.add_argument(
        "--store", metavar="PATH", help="a path or s3:// URL (default: STUDY, ending in .zarr)"
    )
    add_cluster_options(parser)
    parser.add_argument(
        "--redo",
        action="append",
        metavar="AXIS=LABEL",
        help="solve the cells with this label again; may be repeated",
    )
    parser.add_argument("--dry-run", action="store_true", help="print the counts; start nothing")


def execute(args: argparse.Namespace) -> int:
    from hubgrid.running import run

    try:
        summary = run(
            args.study,
            args.store,
            workers=args.workers,
            scheduler=args.scheduler,
            dry_run=args.dry_run,
            retry_failed=args.retry_failed,
            redo=args.redo,
        )
    except KeyboardInterrupt as interrupt:
        print(*interrupt.args or ["Stopped. Run the study again to go on from here."])
        raise
    print(summary)
    return 1 if summary.failed and not summary.dry_run else 0
