"""Networks: the built-in ones, and those read from users' files.

Each name below is imported when it is first used, so that errors and options cost no NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instances.builtin.published import ORIGIN, PUBLISHED, data_folder, unfetched
    from instances.errors import InputError, NetworkWarning, NotApplicableError
    from instances.fetching import fetch
    from instances.files.reading import read_cells
    from instances.geometry import EARTH_RADIUS_KM, worst_breach
    from instances.loading import (
        BUILTIN,
        default_size,
        first_nodes,
        is_builtin,
        load_network,
        load_with_account,
    )
    from instances.names import listed, name_key, quoted
    from instances.network import Network
    from instances.options import CHOICES, FILE_OPTIONS, checked_options, option_hint
    from instances.text import read_bytes, read_text
    from instances.wording import counted, printable, suggestion

__all__ = [
    "BUILTIN",
    "CHOICES",
    "EARTH_RADIUS_KM",
    "FILE_OPTIONS",
    "ORIGIN",
    "PUBLISHED",
    "InputError",
    "Network",
    "NetworkWarning",
    "NotApplicableError",
    "checked_options",
    "counted",
    "data_folder",
    "default_size",
    "fetch",
    "first_nodes",
    "is_builtin",
    "listed",
    "load_network",
    "load_with_account",
    "name_key",
    "option_hint",
    "printable",
    "quoted",
    "read_bytes",
    "read_cells",
    "read_text",
    "suggestion",
    "unfetched",
    "worst_breach",
]
_NAMES_BY_MODULE = {
    "builtin.published": ("ORIGIN", "PUBLISHED", "data_folder", "unfetched"),
    "errors": ("InputError", "NetworkWarning", "NotApplicableError"),
    "fetching": ("fetch",),
    "files.reading": ("read_cells",),
    "geometry": ("EARTH_RADIUS_KM", "worst_breach"),
    "loading": (
        "BUILTIN",
        "default_size",
        "first_nodes",
        "is_builtin",
        "load_network",
        "load_with_account",
    ),
    "names": ("listed", "name_key", "quoted"),
    "network": ("Network",),
    "options": ("CHOICES", "FILE_OPTIONS", "checked_options", "option_hint"),
    "text": ("read_bytes", "read_text"),
    "wording": ("counted", "printable", "suggestion"),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"instances.{module}"), name)
    raise AttributeError(f"module 'instances' has no attribute {name!r}")
