"""Loading the plug-ins that a study names, and those that installed packages offer."""

import importlib.metadata
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hubtasks import registry
from hubtasks.method import Method
from hubtasks.model import Model
from hubtasks.parameters import refusal
from hubtasks.plugins.program_method import program_method
from hubtasks.plugins.sources import Files, Installed, entry_of
from instances.errors import InputError

ENTRY_POINT_GROUP = "hubgrid.plugins"


@dataclass(frozen=True)
class Plugins:
    """The methods and models that one study adds."""

    entries: tuple[Method | Model, ...] = ()

    @contextmanager
    def registered(self) -> Iterator[None]:
        """Make them known by name, for the time of this block."""
        with registry.scope():
            for entry in self.entries:
                registry.register(entry)
            yield


def load_plugins(entries: Any, commands: Mapping[str, Any], folder: Path) -> Plugins:
    """Run a study's `plugins` and read its `[methods.NAME]` tables.

    An entry is a Python file, from `folder`; the name of an installed module; or a decorated
    function. What this process has registered already stays known.
    """
    entries = [entries] if isinstance(entries, str | os.PathLike) else entries
    if not isinstance(entries, Iterable) or isinstance(entries, Mapping):
        raise refusal("plugins", 'a list of files or modules, such as ["mine.py"]', entries)
    load_installed()
    found: dict[tuple[type, str], Method | Model] = {}
    programs = [program_method(name, table, folder) for name, table in commands.items()]
    for written in [*entries, *programs]:
        for entry in _load(written, folder):
            if found.setdefault((type(entry), entry.name), entry).source_hash != entry.source_hash:
                raise InputError(f"Two plug-ins are named {entry.name}: rename one.")
    return Plugins(tuple(found.values()))


def _load(written: Any, folder: Path) -> list[Method | Model]:
    with registry.scope() as added:
        if isinstance(written, str | os.PathLike):
            _source(os.fspath(written), folder).load()
        else:
            name_of(written)
    return added


def _source(written: str, folder: Path) -> Files | Installed:
    path = (folder / Path(written).expanduser()).absolute()
    if written.endswith(".py"):
        return Files.read(path)
    if not all(part.isidentifier() for part in written.split(".")):
        raise refusal("A plug-in", "a .py file or the name of an installed module", written)
    beside = path.with_name(f"{path.name}.py")
    return Files.read(beside) if beside.is_file() else Installed(written)


def name_of(given: Any) -> str:
    """The name of a method or model that is given by name, or as a decorated function."""
    if isinstance(given, str):
        if given not in (*registry.model_names(), *registry.method_names()):
            load_installed()
        return given
    entry = entry_of(given)
    if entry is None or not entry.source_hash:
        expected = "a name, or a function under @hubgrid.method or @hubgrid.model"
        raise refusal("A method or model", expected, given)
    registry.register(entry)
    return entry.name


def load_installed() -> None:
    """Register the plug-ins that installed packages name as entry points."""
    for entry in _installed():
        if registry.plugin(type(entry), entry.name) is None:
            registry.register(entry)


@cache
def _installed() -> list[Method | Model]:
    with registry.scope() as added:
        for point in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
            try:
                Installed(point.module).load()
            except InputError as error:  # a broken package must not stop studies that do not use it
                warnings.warn(str(error), stacklevel=1)
    return added
