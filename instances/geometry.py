"""Distances from coordinates, and how far a matrix is from being a metric."""

from typing import NamedTuple

import numpy as np

from instances.names import words

EARTH_RADIUS_KM = 6371.0088
_AXIS_WORDS = {
    "latitude": {"lat", "latitude", "enlem", "عرض", "breitengrad", "latitud"},
    "longitude": {"lon", "lng", "long", "longitude", "boylam", "طول", "längengrad", "longitud"},
    "x": {"x", "easting", "xcoord", "coordx"},
    "y": {"y", "northing", "ycoord", "coordy"},
}
_AXIS_QUALIFIERS = {
    *("coord", "coordinate", "coordinates", "pos", "position", "node", "city", "utm", "gps"),
    *("deg", "degrees", "decimal", "dd", "n", "e", "km", "m", "mi", "miles", "جغرافیایی"),
}


def axis_named(heading: object) -> str | None:
    """The coordinate that a column's heading names: latitude, longitude, x or y."""
    heading_words = set(words(heading)) - _AXIS_QUALIFIERS
    for axis, spellings in _AXIS_WORDS.items():
        if heading_words and heading_words <= spellings:
            return axis
    return None


def euclidean(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    with np.errstate(over="ignore"):
        return np.sqrt((x[:, None] - x) ** 2 + (y[:, None] - y) ** 2)


def great_circle(origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """Kilometres between rows of (latitude, longitude).

    Rounded to the millimetre, so that processors whose sines differ in the last bit agree.
    """
    lat, lon = np.radians(origins).T[:, :, None]
    to_lat, to_lon = np.radians(destinations).T
    haversine = np.sin((lat - to_lat) / 2) ** 2
    haversine += np.cos(lat) * np.cos(to_lat) * np.sin((lon - to_lon) / 2) ** 2
    return np.round(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))), 6)


def distances_between(coordinates: np.ndarray, geographic: bool) -> np.ndarray:
    return great_circle(coordinates, coordinates) if geographic else euclidean(coordinates)


class Breach(NamedTuple):
    """A trip that is shorter by way of a third node."""

    origin: int
    via: int
    destination: int
    direct: float
    detour: float


def worst_breach(distance: np.ndarray) -> Breach | None:
    """The detour that saves the most, or None where the triangle inequality holds.

    Pairs without a road are left aside.
    """
    worst, most_saved = None, 1e-9 * distance[np.isfinite(distance)].max()
    detours = np.empty_like(distance)
    for origin, direct in enumerate(distance):
        np.add(direct[:, None], distance, out=detours)
        saved = np.where(np.isfinite(direct), direct, 0) - detours.min(axis=0)
        end = int(saved.argmax())
        if saved[end] > most_saved:
            most_saved, via = saved[end], int(detours[:, end].argmin())
            worst = Breach(origin, via, end, float(direct[end]), float(detours[via, end]))
    return worst
