"""The models, and the methods that solve one run. Knows nothing of Prefect, Dask or Zarr.

`__init__.pyi` lists what this package offers. Each name is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
