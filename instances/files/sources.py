"""The files and sheets that could hold a network's tables, each read when it is first needed."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from instances.errors import InputError
from instances.files.delimited import read_delimited
from instances.files.grid import Grid
from instances.files.pair_layout import as_pair_list
from instances.files.pairs import PairList
from instances.files.spelling import NUMBER
from instances.files.vocabulary import role_of
from instances.files.workbook import Workbook, is_workbook
from instances.limits import MAX_TABLES
from instances.names import listed, name_key, quoted
from instances.options import table_hint

_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ""}


@dataclass(eq=False)
class Source:
    """A file, a sheet, or a titled part of one."""

    label: str
    read: Callable[[], Grid]
    aliases: tuple[str, ...] = ()

    @cached_property
    def grid(self) -> Grid:
        return self.read()

    @cached_property
    def pairs(self) -> PairList | None:
        return as_pair_list(self.grid)

    def release(self) -> None:
        """Free the cells, which take several times the memory of the values."""
        self.__dict__.pop("grid", None)
        self.__dict__.pop("pairs", None)


@dataclass
class Shelf:
    """Opens files, each once."""

    base: Path
    options: Mapping[str, Any]
    _opened: dict[Path, list[Source]] = field(default_factory=dict)

    def path(self, name: Any) -> Path:
        try:
            return self.base / Path(name).expanduser()
        except RuntimeError:  # ~ before a name that is no user's
            return self.base / name

    def open(self, path: Path) -> list[Source]:
        """A text file, or the sheets of a workbook."""
        if path not in self._opened:
            decimal = self.options.get("decimal")
            if is_workbook(path):
                book = Workbook(path)
                found = [
                    Source(name, partial(book.grid, name, decimal)) for name in book.sheet_names
                ]
            else:
                read = partial(read_delimited, path, self.options.get("encoding"), decimal)
                found = [Source(path.stem, read)]
            self._opened[path] = found
        return self._opened[path]

    def table_in(self, path: Path, role: str) -> Source:
        """The one table of a file, or else the sheet that is named for the role."""
        sheets = self.open(path)
        if len(sheets) > 1:
            named = [sheet for sheet in sheets if (role_of(sheet.label) or [None])[0] == role]
            sheets = named or [sheet for sheet in sheets if not is_empty(sheet)]
        if len(sheets) != 1:
            raise InputError(
                f"{path}: which sheet holds the {role}? It has "
                f"{listed([sheet.label for sheet in self.open(path)])}; "
                f"{table_hint(role, f'{path.name}#SHEET')}"
            )
        return sheets[0]

    def files_in(self, folder: Path) -> list[Path]:
        try:
            paths = sorted(
                path
                for path in folder.iterdir()
                if path.suffix.lower() in _SUFFIXES
                and not path.name.startswith((".", "~$"))  # hidden files, and Excel's locks
                and not path.is_dir()
            )
        except OSError as error:
            raise InputError(f"cannot read {folder}: {error.strerror}") from None
        if len(paths) > MAX_TABLES:
            raise InputError(f"{folder} is beyond the limit of {MAX_TABLES} tables")
        return paths

    def as_source(self, path: Path) -> Source:
        """A folder's file under its own name, whether it is text or a workbook."""
        role = (role_of(path.stem) or [path.stem])[0]
        return Source(path.stem, lambda: self.table_in(path, str(role)).read(), (path.name,))


def exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def is_empty(source: Source) -> bool:
    try:
        return not (source.grid.kind == NUMBER).any()
    except InputError as error:
        return str(error).endswith("is empty")


def named(sources: list[Source], name: str) -> Source | None:
    for same in (str, name_key):
        found = [s for s in sources if same(name) in map(same, (s.label, *s.aliases))]
        if len(found) == 1:
            return found[0]
    return None


def suggestion(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, 1)
    return f"; did you mean {quoted(close[0])}?" if close else ""


def titled_parts(source: Source) -> list[Source]:
    """Tables that stand one below another, under titles such as `Flow` and `Distance`."""
    grid = source.grid
    has_numbers = grid.count(NUMBER) > 0
    starts: list[tuple[int, str]] = []
    for row in np.flatnonzero(~has_numbers)[:MAX_TABLES].tolist():
        texts = grid.part([row], slice(8)).row_texts(0)
        title = " ".join(texts).strip() if grid.spaced else next(filter(None, texts), "")
        role = role_of(title)
        if role and (not starts or has_numbers[starts[-1][0] : row].any()):
            starts.append((row, title))
    if len(starts) < 2 or has_numbers[: starts[0][0]].sum() > 1:
        return []
    ends = [row for row, _ in starts[1:]] + [grid.height]
    parts = [
        Source(title, grid.part(slice(row, end)).compact)
        for (row, title), end in zip(starts, ends, strict=True)
        if has_numbers[row:end].any()
    ]
    return parts if len(parts) > 1 else []
