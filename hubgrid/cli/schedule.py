"""`hubgrid schedule`: serve a study as a Prefect deployment."""

import argparse
from datetime import datetime
from zoneinfo import ZoneInfo

from hubgrid.cli.cluster_options import add_cluster_options
from instances import InputError, printable


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("study", metavar="STUDY", help="a study file; each run reads it again")
    parser.add_argument(
        "--cron",
        metavar="EXPRESSION",
        help="when to run, such as '0 2 * * *' (default: only when started from the UI)",
    )
    parser.add_argument("--timezone", metavar="ZONE", help="of the expression (default: UTC)")
    parser.add_argument("--store", metavar="PATH", help="a path or s3:// URL, as for `run`")
    parser.add_argument("--name", help="of the deployment (default: the study's)")
    add_cluster_options(parser)


def execute(args: argparse.Namespace) -> int:
    """Check the study, then serve it until stopped."""
    from flows import Session, Timetable, absolute_location, serve

    parameters = {
        "study": absolute_location(args.study),
        "store": None if args.store is None else absolute_location(args.store),
        "workers": args.workers,
        "scheduler": args.scheduler,
        "retry_failed": args.retry_failed,
    }
    if args.cron is None and args.timezone:
        raise InputError("--timezone needs --cron.")
    timetable = None if args.cron is None else Timetable(args.cron, args.timezone or "UTC")
    name = Session(*parameters.values()).study.name  # refuses now what each run would refuse

    def announce(page: str) -> None:
        when = "when started from the UI"
        if timetable:
            now = datetime.now(ZoneInfo(timetable.timezone))
            when = f"on '{timetable.cron}' ({timetable.timezone}, where it is now {now:%H:%M})"
        print(printable(f"{name} runs {when}, for as long as this command does."))
        print(f"Start, watch or cancel runs at {page}", flush=True)

    serve(printable(args.name or "") or name, parameters, timetable, announce)
    return 0
