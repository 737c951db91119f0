"""`hubgrid solve`: one instance, answered on the terminal or as JSON."""

import argparse
import json
import math
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from hubgrid.cli.instance_options import add_instance_options, plugins_from, settings_from
from hubgrid.cli.network_options import network_from
from instances import InputError

if TYPE_CHECKING:
    from hubtasks import Result

_Answer = TypeVar("_Answer")
_PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method", default="exact", help="exact (default), mip, ga, paper or a plug-in"
    )
    parser.add_argument("--seed", type=int, help="seed of the method")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the design")
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="write the design: .csv, .xlsx or .geojson"
    )
    add_instance_options(parser)


def execute(args: argparse.Namespace) -> int:
    from hubgrid.solving import instance_seed_of, solve
    from hubtasks import SolverError

    with plugins_from(args):
        settings = settings_from(args)
        if args.plot:
            check_plot_path(args.plot)
        network = network_from(args, instance_seed_of(settings))
        if args.output:
            from hubgrid.design_files import check_output, write_design

            check_output(args.output, network)
        run = partial(solve, args.model, network, args.method, **settings)
        try:
            # Workers must be shut down in order; a solver's native loop would not hear Ctrl-C.
            result = run() if settings.get("ga.placement") == "workers" else interruptibly(run)
        except (SolverError, MemoryError) as error:
            print(f"hubgrid: the run failed: {error}", file=sys.stderr)
            return 1
        print(json.dumps(as_object(result), allow_nan=False) if args.json else result)
        if (args.plot or args.output) and not result.design:
            print("hubgrid: there is no design to draw or write.", file=sys.stderr)
            return 0
        if args.output:
            written = " and ".join(map(str, write_design(result, args.output)))
            print(f"Wrote {written}.", file=sys.stderr)
        if args.plot:
            save_plot("design", result, args.plot)
    return 0


def interruptibly(run: Callable[[], _Answer]) -> _Answer:
    """Solve in a thread, so that Ctrl-C ends the command even inside native code."""
    answer: Future[_Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(run())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return answer.result()
    except KeyboardInterrupt:
        os._exit(128 + signal.SIGINT)


def finite(value: float) -> float | None:
    """The number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None


def as_object(result: "Result") -> dict[str, Any]:
    return {
        "status": result.status,
        "objective": finite(result.objective),
        "bound": finite(result.bound),
        "seconds": result.seconds,
        "hubs": result.hubs,
        "design": result.design,
        "terms": result.terms,
        "derived": result.derived,
        "message": result.message,
    }


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot {path}: the name must end in one of {', '.join(_PLOT_FORMATS)}.")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}.")


def save_plot(name: str, data: Any, path: Path) -> None:
    """Draw the data with the function of this name in `hubgrid.plots`."""
    import matplotlib

    matplotlib.use("agg")
    from hubgrid import plots

    figure: Any = getattr(plots, name)(data).figure
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"--plot {path}: {error.strerror}.") from None
