"""Cargo between the 81 provinces of Turkey (B. Y. Kara)."""

import io

import numpy as np
from python_calamine import CalamineWorkbook

from instances.builtin.published import published_bytes
from instances.limits import check_size
from instances.network import Network

SIZE = 81


def load(n: int | None) -> Network:
    """The n cities with the most flow in and out, in the order of the file."""
    n = n or SIZE
    check_size("tr", n, SIZE)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(published_bytes("tr/data.xlsx")))

    def numbers(sheet: str, headers: int) -> np.ndarray:
        rows = workbook.get_sheet_by_name(sheet).to_python()[headers : headers + SIZE]
        return np.array([row[2 : 2 + SIZE] for row in rows], dtype=float)

    flow, cities = numbers("flow", 2), numbers("cities", 1)
    network = Network(
        flow,
        numbers("distance_km", 2),
        numbers("travel_time_min", 2),
        [row[1] for row in workbook.get_sheet_by_name("cities").to_python()[1:]],
        cities[:, :2],
        name="tr",
        geographic=True,
        columns={"fixed_cost": cities[:, 2]},
        tables={"fixed_link_cost": numbers("fixed_link_cost", 2)},
    )
    network.fixed_cost_in_transport_units = False
    busiest = np.argsort(-(flow.sum(axis=0) + flow.sum(axis=1)), kind="stable")
    return network.subset(np.sort(busiest[:n]))
