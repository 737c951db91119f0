"""Where nodes and their names go on a drawing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from hubgrid.plots.style import INK, LONGEST_NAME, MUTED, literal
from instances.network import Network

POWER_STEPS = 30
GLYPH_WIDTH = 0.62  # of the font size, on average
SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
MARGIN = 0.08
OUTSIDE_PENALTY = 10


def positions(network: Network) -> np.ndarray:
    """x and y on one scale: north is up on a map; without coordinates, distances decide."""
    if network.coordinates is None:
        return scaled_from_distances(network.distance)
    if not network.geographic:
        return np.array(network.coordinates)
    latitude, longitude = network.coordinates.T
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1e-9:  # across the date line
        longitude = longitude % 360
    return np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])


def scaled_from_distances(distance: np.ndarray) -> np.ndarray:
    """Classical multidimensional scaling, on the mean of the two directions."""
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


def frame(ax: Axes, points: np.ndarray) -> None:
    room = MARGIN * (np.ptp(points, axis=0).max() or 1)
    ax.update_datalim([points.min(axis=0) - room, points.max(axis=0) + room])
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()


@dataclass(frozen=True)
class Name:
    node: int
    text: str
    is_hub: bool
    linked: Sequence[int]
    """The name keeps away from the links to these nodes."""


def write_names(ax: Axes, points: np.ndarray, names: Sequence[Name]) -> None:
    """Each name goes on the freest side of its node. Only a hub's may cover anything."""
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    extent = np.ptp(points, axis=0) + 2 * MARGIN * (np.ptp(points, axis=0).max() or 1)
    centres = (points - points.min(axis=0) - np.ptp(points, axis=0) / 2) * (room / extent).min()
    reach = np.full((len(points), 2), 3.0)
    reach[[name.node for name in names if name.is_hub]] = 9
    taken = np.hstack([centres - reach, centres + reach])
    for name in names:
        size, text = 9 if name.is_hub else 7, literal(name.text, LONGEST_NAME)
        half = np.array([GLYPH_WIDTH * size * len(text), 1.2 * size]) / 2
        apart = reach[name.node] + 1.5
        middles = centres[name.node] + np.array(SIDES) * (half + apart)
        boxes = np.hstack([middles - half, middles + half])
        low, high = np.maximum(boxes[:, None], taken), np.minimum(boxes[:, None], taken)
        covered = (high[..., 2:] - low[..., :2]).clip(min=0).prod(axis=2).sum(axis=1)
        covered += (abs(middles) + half - room / 2).clip(min=0) @ half[::-1] * OUTSIDE_PENALTY
        best = int(np.lexsort((_crowding(centres, name), covered))[0])
        if name.is_hub or not covered[best]:
            taken = np.vstack([taken, boxes[best]])
            _write(ax, points[name.node], text, SIDES[best], apart[0], size, name.is_hub)


def _crowding(centres: np.ndarray, name: Name) -> np.ndarray:
    """For each side, how nearly a link leaves the node in that direction."""
    links = centres[list(name.linked)] - centres[name.node]
    sides = np.array(SIDES) / np.hypot(*np.array(SIDES).T)[:, None]
    cosines = sides @ links.T / np.hypot(*links.T).clip(min=1e-9)
    return np.asarray(cosines.max(axis=1, initial=-0.5))


def _write(
    ax: Axes, at: np.ndarray, text: str, side: tuple[int, int], apart: float, size: int, bold: bool
) -> None:
    backing = {"boxstyle": "round,pad=0.1", "facecolor": "white", "linewidth": 0, "alpha": 0.75}
    ax.annotate(
        text,
        (at[0], at[1]),
        (side[0] * apart, side[1] * apart),
        textcoords="offset points",
        ha=("center", "left", "right")[side[0]],
        va=("center", "bottom", "top")[side[1]],
        fontsize=size,
        fontweight="bold" if bold else "normal",
        color=INK if bold else MUTED,
        bbox=backing if bold else None,
        zorder=6,
    )
