"""`hubgrid init`: write a study file to start from."""

import argparse
import json
import shlex
from pathlib import Path

from instances import InputError

TEMPLATE = """\
name = {name}
time_limit = 60                  # seconds a run
# memory_limit = "4 GB"          # a run that needs more fails alone

[grid]                           # each key is an axis: a value, a list or a range
model = ["median", "center"]     # `hubgrid models` lists them, with their parameters
network = "cities:IR"            # see `hubgrid networks`; or the path of your own
method = ["exact", "ga"]
n = [10, 15, 20]
p = [2, 3, 4]
alpha = {{ start = 0.2, stop = 0.8, step = 0.2 }}   # a range includes its stop
seed = {{ start = 0, stop = 2 }}
# "ga.topology" = ["ring", "none"]                # any single-valued setting can be an axis

# For an uneven grid, write [[grid]] before each of several boxes.

# [ga]
# islands = 4

# [models.center]                # settings for one model
# round_trip = false

# [networks.mine]                # then put "mine" on the network axis
# flow = "flows.csv"             # paths start at this file's folder
# distance = "distances.csv"

# [cluster]
# workers = 4                    # default: one a core
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", default="study.toml", metavar="FILE", help="default: study.toml"
    )


def execute(args: argparse.Namespace) -> int:
    path = Path(args.study)
    if path.is_dir():
        path /= "study.toml"
    elif not path.suffix:
        path = path.with_suffix(".toml")
    name = "".join(filter(str.isprintable, path.stem)).strip() or "study"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(TEMPLATE.format(name=json.dumps(name, ensure_ascii=False)))
    except FileExistsError as error:
        raise InputError(f"{error.filename} exists already: give another name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    quoted = shlex.quote(str(path))
    print(f"Wrote {path}. Next:\n  hubgrid run {quoted} --dry-run\n  hubgrid run {quoted}")
    return 0
