"""Small studies, and reading their stores without hubgrid."""

import time

import xarray as xr

QUICK_GA = {"islands": 2, "population": 4, "generations": 4, "interval": 2}


def study(model="median", name="test", top=None, **grid):
    axes = {"model": model, "network": "random", "method": "ga", "n": 8, **grid}
    return {"name": name, "ga": dict(QUICK_GA), **(top or {}), "grid": axes}


def stored(store, model="median"):
    return xr.open_zarr(store, group=model, consolidated=False).load()


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.1)
    return found
