"""`hubgrid tune`: tune the GA's settings by a designed experiment."""

import argparse
from importlib.util import find_spec

from hubgrid.cli.cluster_options import add_cluster_options
from instances import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="STUDY", help="a study of one model; its ga.* axes are the ranges to tune"
    )
    parser.add_argument(
        "--design",
        choices=("composite", "taguchi"),
        default="composite",
        help="a face-centred central composite design (default), or a Taguchi array",
    )
    parser.add_argument(
        "--accuracy-weight",
        type=float,
        default=0.75,
        metavar="W",
        help="from 0 to 1; the rest goes to speed (default: 0.75)",
    )
    parser.add_argument(
        "--store", metavar="PATH", help="a path or s3:// URL (default: STUDY-tuning.zarr)"
    )
    add_cluster_options(parser)
    parser.add_argument("--dry-run", action="store_true", help="print the design; start nothing")


def execute(args: argparse.Namespace) -> int:
    if not 0 <= args.accuracy_weight <= 1:
        raise InputError(f"--accuracy-weight must be from 0 to 1, not {args.accuracy_weight:g}.")
    if missing := [name for name in ("pyDOE3", "statsmodels") if find_spec(name) is None]:
        raise InputError(f"tune needs {' and '.join(missing)}: pip install 'hubgrid[tune]'")
    from hubgrid.tuning.experiment import Experiment
    from hubgrid.tuning.tune import RunsFailedError, Tuning

    options = {name: getattr(args, name) for name in ("workers", "scheduler", "retry_failed")}
    tuning = Tuning(Experiment(args.study, args.store), args.design, **options)
    if args.dry_run:
        print(tuning.dry_run())
        return 0
    try:
        for index, paragraph in enumerate(tuning.findings(args.accuracy_weight)):
            print(f"\n{paragraph}" if index else paragraph, flush=True)
    except RunsFailedError as failure:
        print(failure.args[0])
        return 1
    except KeyboardInterrupt:
        print("Stopped. What has finished is stored: run the same command to go on from here.")
        raise
    return 0
