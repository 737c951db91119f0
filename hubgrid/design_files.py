"""One design in a file: CSV, Excel or GeoJSON, written and read back."""

import json
import math
from pathlib import Path
from typing import Any

from hubgrid.export.spreadsheets import write_csv, write_excel
from hubgrid.writing import replacing
from hubtasks import Design, Result, node_index
from instances import InputError, Network, name_key, read_cells, read_text

FORMATS = (".csv", ".xlsx", ".geojson")
_HEADINGS = {
    **dict.fromkeys(("node", "name", "city", "spoke"), "node"),
    **dict.fromkeys(("hub", "hub_of"), "hub"),
    **{heading: heading for heading in ("is_hub", "central_hub", "fortified")},
}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}


def check_output(path: Path, network: Network) -> None:
    """Refuse, before any solving, a file that the design could not be written to."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the name must end in one of {', '.join(FORMATS)}.")
    if path.suffix.lower() == ".geojson" and not network.geographic:
        raise InputError(
            f"{path}: GeoJSON needs latitudes and longitudes, and {network.name} has none. "
            "Write .csv or .xlsx."
        )


def write_design(result: Result, path: Path) -> list[Path]:
    """Write a result's nodes and links. CSV takes two files; gives the names of those written."""
    check_output(path, result.network)
    nodes, links = result.to_frame(), result.to_frame("links")
    written = [path]
    with replacing(path, None) as scratch:
        if path.suffix.lower() == ".xlsx":
            write_excel({"nodes": nodes, "links": links}, scratch)
        elif path.suffix.lower() == ".geojson":
            text = json.dumps(_features(nodes, links), ensure_ascii=False, allow_nan=False)
            scratch.write_text(text, encoding="utf-8")
        else:
            write_csv(nodes, scratch)
            written.append(path.with_name(f"{path.stem}-links{path.suffix}"))
    for second in written[1:]:
        with replacing(second, None) as scratch:
            write_csv(links, scratch)
    return written


def _features(nodes: Any, links: Any) -> dict[str, Any]:
    def feature(kind: str, coordinates: Any, row: dict[str, Any]) -> dict[str, Any]:
        row = {key: None if x == math.inf else x for key, x in row.items()}
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": row}

    features, place = [], {}
    for row in nodes.to_dict("records"):
        longitude, latitude = row.pop("longitude"), row.pop("latitude")
        place[row["node"]] = [longitude - 360 * round(longitude / 360), latitude]
        features.append(feature("Point", place[row["node"]], row))
    for row in links.to_dict("records"):
        features.append(
            feature("LineString", [place[row["origin"]], place[row["destination"]]], row)
        )
    return {"type": "FeatureCollection", "features": features}


def read_design(path: Path, network: Network) -> Design:
    """The design in a table with a row for each node. Links are not read: they follow from it."""
    rows = _point_rows(path) if path.suffix.lower() in (".geojson", ".json") else read_cells(path)
    columns = _columns(path, [row for row in rows if any(cell.strip() for cell in row)], network)

    def nodes(heading: str) -> list[int]:
        return [_node(f"{path.name}, column {heading}", cell, network) for cell in columns[heading]]

    def marked(heading: str) -> list[int]:
        for cell in {cell.lower() for cell in columns[heading]} - _FLAGS.keys():
            raise InputError(f"{path.name}, column {heading}: {cell!r} is not true or false.")
        return sorted(k for k, x in zip(order, columns[heading], strict=True) if _FLAGS[x.lower()])

    def by_node(heading: str) -> list[int]:
        return [hub for _, hub in sorted(zip(order, nodes(heading), strict=True))]

    order = nodes("node")
    for node, name in enumerate(network.names):
        if (count := order.count(node)) != 1:
            raise InputError(f"{path.name} has {count or 'no'} rows for the node {name}.")
    design = {"hub_of": by_node("hub")}
    design["hubs"] = marked("is_hub") if "is_hub" in columns else sorted(set(design["hub_of"]))
    if "central_hub" in columns:
        design["central_of"] = by_node("central_hub")
    if "fortified" in columns:
        design["fortified"] = marked("fortified")
    return design


def _columns(path: Path, rows: list[list[str]], network: Network) -> dict[str, list[str]]:
    """The known columns. Without headings, only two columns are clear: node, then hub."""
    for skipped, row in enumerate(rows[:10]):  # title lines may come first
        headings = [_HEADINGS.get("_".join(cell.lower().split())) for cell in row]
        if {"node", "hub"} <= {*headings}:
            rows = rows[skipped + 1 :]
            break
    else:
        known = {name_key(name) for name in network.names}
        if not rows or len(rows[0]) != 2 or name_key(rows[0][0]) not in known:
            raise InputError(f"{path.name} needs columns headed node and hub.")
        headings = ["node", "hub"]
    for heading in {x for x in headings if x and headings.count(x) > 1}:
        raise InputError(f"{path.name} has two columns for {heading}: rename one.")
    return {
        heading: [row[place].strip() if place < len(row) else "" for row in rows]
        for place, heading in enumerate(headings)
        if heading
    }


def _node(where: str, cell: str, network: Network) -> int:
    guarded = cell.startswith("'") and cell not in network.names  # against spreadsheet formulas
    return node_index(where, cell[1:] if guarded else cell, network)


def _point_rows(path: Path) -> list[list[str]]:
    try:
        features = json.loads(read_text(path))["features"]
        points = [x["properties"] for x in features if x["geometry"]["type"] == "Point"]
        return [list(points[0]), *([str(point[key]) for key in points[0]] for point in points)]
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{path.name} must be a GeoJSON collection with a point for each node."
        ) from None
