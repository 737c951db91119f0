"""Cubes of results in plain Zarr v3: create, grow, write, lock and read. Knows nothing of hubs.

`__init__.pyi` lists what this package offers. Each name is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
