"""`hubgrid solve`: one instance, answered on the terminal or as JSON."""

import argparse
import json
import math
import os
import signal
import sys
import threading
import tomllib
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hubgrid.cli.network_options import add_network_options, network_from
from instances.errors import InputError

if TYPE_CHECKING:
    from hubtasks.result import Result

_FLAGS = ("p", "alpha", "phi", "seed", "time_limit")
_PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="see `hubgrid models`")
    parser.add_argument("network", metavar="NETWORK", nargs="?", help="a built-in name or a path")
    parser.add_argument("--n", type=int, help="number of nodes")
    parser.add_argument("--p", type=int, help="number of hubs")
    parser.add_argument("--alpha", type=float, help="discount between hubs")
    parser.add_argument("--phi", type=float, help="confidence of fuzzy time limits")
    parser.add_argument("--method", default="exact", help="exact (default), mip, ga or paper")
    parser.add_argument("--seed", type=int, help="seed of the GA")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="default 600")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other setting, such as measure=necessity, spread=[0.9,1.1] or ga.islands=8",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the design")
    add_network_options(parser)


def execute(args: argparse.Namespace) -> int:
    from hubgrid.solving import instance_seed_of, solve
    from hubtasks.registry import find_setting
    from hubtasks.verdict import SolverError

    settings = _settings(args)
    for name in settings.keys() - {"seed"}:
        find_setting(args.model, name)
    if args.plot:
        _check_plot_path(args.plot)
    network = network_from(args, instance_seed_of(settings))
    run = lambda: solve(args.model, network, args.method, **settings)  # noqa: E731
    try:
        # Workers must be shut down in order; a solver's native loop would not hear Ctrl-C.
        result = run() if settings.get("ga.placement") == "workers" else _interruptibly(run)
    except (SolverError, MemoryError) as error:
        print(f"hubgrid: the run failed: {error}", file=sys.stderr)
        return 1
    print(json.dumps(_as_object(result), allow_nan=False) if args.json else result)
    if args.plot:
        _draw(result, args.plot)
    return 0


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    settings = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    for entry in args.set:
        name, equals, text = (part.strip() for part in entry.partition("="))
        if not (name and equals):
            raise InputError(f"--set takes NAME=VALUE, not {entry!r}.")
        if name in settings:
            raise InputError(f"{name} is given twice.")
        settings[name] = _value(text)
    return settings


def _value(text: str) -> Any:
    """A TOML value; failing that a number, a list of bare words in brackets, or plain text."""
    for read in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        try:
            return read()
        except ValueError:
            continue
    if text.startswith("[") and text.endswith("]"):
        return [_value(item.strip()) for item in text[1:-1].split(",")]
    return {"true": True, "false": False}.get(text.lower(), text)


def _interruptibly(run: Callable[[], "Result"]) -> "Result":
    answer: Future[Result] = Future()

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


def _as_object(result: "Result") -> dict[str, Any]:
    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return {
        "status": result.status,
        "objective": number(result.objective),
        "bound": number(result.bound),
        "seconds": result.seconds,
        "hubs": result.hubs,
        "design": result.design,
        "terms": result.terms,
        "derived": result.derived,
        "message": result.message,
    }


def _check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot {path}: the name must end in one of {', '.join(_PLOT_FORMATS)}.")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}.")


def _draw(result: "Result", path: Path) -> None:
    if not result.design:
        print("hubgrid: there is no design to draw.", file=sys.stderr)
        return
    import matplotlib

    matplotlib.use("agg")
    from hubgrid.plots import design

    figure: Any = design(result).figure
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"--plot {path}: {error.strerror}.") from None
