"""The models' tables as one."""

import json
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from hubgrid.analysis.cells import ROW_DIMS, is_run_axis
from hubgrid.export.tidy import TABLES, nullable
from hubgrid.reading.lazy import USUAL_ORDER, in_usual_order


def stacked(models: Mapping[str, xr.Dataset], table: str) -> pd.DataFrame:
    """A column is empty for a model that does not use it, and holds the value where it is fixed."""
    axes = {str(dim) for cells in models.values() for dim in cells.dims if dim not in ROW_DIMS}
    axes = set() if table == "comparison" else axes | set(USUAL_ORDER)
    frames = []
    for model, cells in models.items():
        frame, settings = TABLES[table](cells), json.loads(cells.attrs["settings"])
        fixed = {
            name: json.dumps(value) if isinstance(value, list) else value
            for name, value in settings.items()
            if name in axes and not is_run_axis(name) and value is not None
        }
        frame = frame.assign(model=model, **fixed)
        frames.append(pd.DataFrame({name: nullable(frame[name]) for name in frame}))
    whole = pd.concat(frames, ignore_index=True)
    first = in_usual_order(sorted((axes | {"model"}) & set(whole)))
    whole = whole[[*first, *(name for name in whole if name not in first)]]
    return whole.astype({name: "string" for name in whole if whole[name].dtype == object})
