"""`hubgrid models`: each model's parameters, with meaning and default."""

import argparse
import json
import shutil
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from hubgrid.cli.instance_options import add_plugin_option, plugins_from

if TYPE_CHECKING:
    from hubtasks import Parameter

_NAME_WIDTH = 22


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", nargs="?", help="only this one, with its methods")
    add_plugin_option(parser)


def execute(args: argparse.Namespace) -> int:
    with plugins_from(args):
        _describe(args.model)
    return 0


def _describe(only: str | None) -> None:
    from hubtasks import get_model, methods_of, model_names, settings_of

    for name in [only] if only else model_names():
        model = get_model(name)
        print(f"{name}: {model.summary} (methods: {', '.join(methods_of(name))})")
        _list(model.parameters)
    if only:
        print("Settings of its methods")
        _list(each for each in settings_of(name).values() if each not in model.parameters)
    else:
        print("`hubgrid models MODEL` adds the settings of that model's methods.")


def _list(parameters: Iterable["Parameter"]) -> None:
    width = max(60, shutil.get_terminal_size((100, 24)).columns)
    for parameter in parameters:
        default = parameter.rule if parameter.default is None else json.dumps(parameter.default)
        text = f"{parameter.meaning}. Default: {default}"
        label = f"  {parameter.name} ".ljust(_NAME_WIDTH)
        print(textwrap.fill(text, width, initial_indent=label, subsequent_indent=" " * _NAME_WIDTH))
    print()
