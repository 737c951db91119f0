"""Where a network's nodes lie on a drawing, and the countries around them."""

import gzip
import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from instances import EARTH_RADIUS_KM, Network

CREDIT = "Made with Natural Earth"
SEA, LAND, BORDER = "#e3eef5", "#fbfaf6", "#b4bcc4"
POWER_STEPS = 30
WIDEST_REGION_KM = 4500  # from the centre; beyond it an azimuthal map distorts too much
SMALLEST_REGION_KM = 60  # across; below it a coast at 1:50 million would put nodes in the sea
OUTLINE_STEPS = 900  # across a view


@dataclass(frozen=True)
class Projection:
    """From latitude and longitude to kilometres east and north of a centre.

    A region gets the azimuthal equidistant projection, and a wider network the equirectangular.
    """

    latitude: float
    longitude: float
    regional: bool = True

    @classmethod
    def around(cls, places: np.ndarray) -> "Projection":
        longitudes = np.sort(places[:, 1] % 360)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        opposite = longitudes[gaps.argmax()] + gaps.max() / 2
        region = cls((places[:, 0].min() + places[:, 0].max()) / 2, opposite % 360 - 180)
        if np.hypot(*region(places).T).max() <= WIDEST_REGION_KM:
            return region
        return cls(0, region.longitude, regional=False)

    def __call__(self, places: np.ndarray) -> np.ndarray:
        north, east = np.radians([places[:, 0], (places[:, 1] - self.longitude + 180) % 360 - 180])
        if not self.regional:
            return EARTH_RADIUS_KM * np.column_stack([east, north])
        sine, cosine = np.sin(np.radians(self.latitude)), np.cos(np.radians(self.latitude))
        x = np.cos(north) * np.sin(east)
        y = cosine * np.sin(north) - sine * np.cos(north) * np.cos(east)
        z = sine * np.sin(north) + cosine * np.cos(north) * np.cos(east)
        stretch = np.arctan2(np.hypot(x, y), z) / np.hypot(x, y).clip(min=1e-12)
        return np.asarray(EARTH_RADIUS_KM * stretch[:, None] * np.column_stack([x, y]))


def projection_of(network: Network) -> Projection | None:
    if network.coordinates is None or not network.geographic:
        return None
    return Projection.around(network.coordinates)


def positions(network: Network) -> np.ndarray:
    """x and y on one scale: kilometres on a map; without coordinates, laid out from distances."""
    if network.coordinates is None:
        return scaled_from_distances(network.distance)
    projection = projection_of(network)
    return projection(network.coordinates) if projection else np.array(network.coordinates)


def scaled_from_distances(distance: np.ndarray) -> np.ndarray:
    """Classical multidimensional scaling, on the mean of the two directions."""
    if not np.isfinite(distance).all():
        distance = _with_missing_roads_filled(distance)
    squared = ((distance + distance.T) / (2 * distance.max() or 1)) ** 2
    inner = (squared.mean(axis=0) + squared.mean(axis=1)[:, None] - squared.mean() - squared) / 2
    # Only the leading eigenvectors matter, so thousands of nodes need no full decomposition.
    basis = np.random.default_rng(0).normal(size=(len(inner), min(len(inner), 16)))
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(inner @ basis)[0]
    values, vectors = np.linalg.eigh(basis.T @ inner @ basis)
    points = (basis @ vectors * np.sqrt(values.clip(min=0)))[:, ::-1]
    points = np.pad(points, ((0, 0), (0, 1)))[:, :2]
    # Distances fix no orientation: the first node goes to the lower right, to make it repeatable.
    return points * np.where(points[0] < 0, -1, 1) * [1, -1] * distance.max()


def _with_missing_roads_filled(distance: np.ndarray) -> np.ndarray:
    """Shortest paths in place of infinite distances. Parts that no path joins lie far apart."""
    from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

    paths = shortest_path(csgraph_from_dense(distance, null_value=np.inf), directed=False)
    filled = np.where(np.isfinite(distance), distance, paths)
    return np.where(np.isfinite(filled), filled, 1.5 * filled[np.isfinite(filled)].max() or 1)


def outlines(
    projection: Projection, low: np.ndarray, high: np.ndarray, steps: int = OUTLINE_STEPS
) -> list[np.ndarray]:
    """The countries' closed outlines within a view, from its `low` corner to its `high` one.

    Detail finer than one of `steps` across the view is dropped.
    """
    width = (high - low).max()
    if width < SMALLEST_REGION_KM:
        return []
    step, low, high = width / steps, low - 0.02 * width, high + 0.02 * width
    found = []
    for ring in _projected_rings(projection):
        if (ring.max(axis=0) < low).any() or (ring.min(axis=0) > high).any():
            continue
        # Pressing a ring into the view's box leaves its inside there as it was.
        ring = ring.clip(low, high)
        pixels = np.round(ring / step)
        ring = ring[(pixels != np.roll(pixels, 1, axis=0)).any(axis=1)]
        on_edge = (ring == np.roll(ring, 1, axis=0)) & (ring == np.roll(ring, -1, axis=0))
        ring = ring[~(on_edge & ((ring == low) | (ring == high))).any(axis=1)]
        if len(ring) > 2:
            found.append(np.vstack([ring, ring[:1]]))
    return found


def _projected_rings(projection: Projection) -> list[np.ndarray]:
    rings, equator = [projection(ring) for ring in _country_rings()], 2 * np.pi * EARTH_RADIUS_KM
    if projection.regional:  # a ring around the centre's antipode would come out inside out
        return [ring for ring in rings if np.hypot(*ring.T).min() < equator / 4]
    whole = []
    for ring in rings:
        ring[:, 0] = np.unwrap(ring[:, 0], period=equator)
        if abs(ring[0, 0] - ring[-1, 0]) < equator / 2:  # all but Antarctica, around its pole
            whole += [ring + np.array([turn * equator, 0]) for turn in (-1, 0, 1)]
    return whole


@cache
def _country_rings() -> list[np.ndarray]:
    """Every ring of every country as (latitude, longitude), from the packaged TopoJSON."""
    packed = files("hubgrid.plots").joinpath("countries-50m.json.gz").read_bytes()
    world = json.loads(gzip.decompress(packed))
    scale, shift = world["transform"]["scale"], world["transform"]["translate"]
    arcs = [(np.cumsum(arc, axis=0) * scale + shift)[:, ::-1] for arc in world["arcs"]]
    return [
        np.vstack([arcs[index] if index >= 0 else arcs[~index][::-1] for index in ring])
        for country in world["objects"]["countries"]["geometries"]
        for polygon in (country["arcs"] if country["type"] == "MultiPolygon" else [country["arcs"]])
        for ring in polygon
    ]
