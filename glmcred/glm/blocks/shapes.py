"""The shapes of a shrunk table: covariance matrices that say which of its rows should be alike.

Each is centred on the volume-weighted mean and scaled so that the volume-weighted mean of its diagonal is 1. Its
variance is then the variance between policies that it explains.
"""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import linalg

from glmcred.arrays import Floats, pieces

RANGES = {"near": 0.05, "far": 0.3}
"""The distances at which a correlation has fallen to 1 / e, as shares of the largest distance."""
KNOTS = {"near": 200, "far": 60}


def standardised(shapes: Mapping[str, Floats], volume: Floats) -> dict[str, Floats]:
    """A shape that the data cannot show is dropped.

    One may cover only the first rows, and the others lie at its mean. Those of them without data, such as the row for
    unseen areas, could be anywhere, and so are as uncertain as an average row.
    """
    kept = {}
    for name, shape in shapes.items():
        own = volume[: len(shape)]
        if not own.any():
            continue
        mean = shape @ own / own.sum()
        centred = shape - mean - mean[:, None] + mean @ own / own.sum()
        if (variance := own @ np.diag(centred)) > 1e-12 * own.sum() * np.abs(shape).max():
            kept[name] = np.pad(centred * (volume.sum() / variance), (0, len(volume) - len(shape)))
            unplaced = len(shape) + np.flatnonzero(volume[len(shape) :] == 0)
            kept[name][unplaced, unplaced] = 1
    return kept


def ordered_shapes(names: Collection[str], volume: Floats) -> dict[str, Floats]:
    """For bands with these volumes, evenly spaced by their rank."""
    rank = np.linspace(0, 1, len(volume))
    walk = np.minimum.outer(rank, rank)
    shapes = {"trend": np.outer(rank, rank), "curve": walk, "steps": walk}
    if "curve" in names and np.count_nonzero(volume) > 2:
        line = np.column_stack([np.ones(len(rank)), rank])
        off_line = np.eye(len(rank)) - line @ np.linalg.solve(line.T * volume @ line, line.T * volume)
        shapes["curve"] = off_line @ walk.cumsum(axis=0).cumsum(axis=1) @ off_line.T
    else:
        del shapes["curve"]
    return {name: shape for name, shape in shapes.items() if name in names}


def on_plane(coordinates: Floats) -> Floats:
    """Longitudes and latitudes as points whose largest distance is 1."""
    longitude, latitude = coordinates.T
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1:
        # The areas lie on both sides of the date line.
        longitude = longitude % 360
    points = np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])
    angles = np.radians(np.arange(360))
    outermost = points[np.unique([np.argmax(points @ [np.cos(angle), np.sin(angle)]) for angle in angles])]
    return np.asarray(points / (_distances(outermost, outermost).max() or 1.0))


def spatial_shapes(points: Floats) -> dict[str, Floats]:
    distances = _distances(points, points)
    return {name: np.exp(-distances / reach) for name, reach in RANGES.items()}


def spatial_columns(points: Floats, name: str) -> Floats:
    """Columns C such that C C' is about the spatial shape of that name: Nyström's approximation from a few knots."""
    knots, reach = _knots(points, KNOTS[name]), RANGES[name]
    factor = linalg.cholesky(np.exp(-_distances(knots, knots) / reach) + 1e-9 * np.eye(len(knots)), lower=True)
    whitening = linalg.solve_triangular(factor, np.eye(len(knots)), lower=True).T
    return np.vstack([np.exp(-_distances(points[run], knots) / reach) @ whitening for run in pieces(len(points), 8)])


def _knots(points: Floats, count: int) -> Floats:
    """Each in turn as far as can be from the earlier ones, and then moved to the middle of its nearest areas."""
    from scipy.spatial import KDTree

    chosen: list[Floats] = []
    gap = np.full(len(points), np.inf)
    while len(chosen) < count and gap.max() > 0:
        chosen.append(points[np.argmax(gap)])
        gap = np.minimum(gap, _distances(points, chosen[-1][None])[:, 0])
    knots = np.array(chosen)
    for _ in range(3):
        nearest = KDTree(knots).query(points)[1]
        members = np.bincount(nearest)
        knots = np.column_stack([np.bincount(nearest, each)[members > 0] for each in points.T])
        knots /= members[members > 0, None]
    return knots


def _distances(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.sqrt((first[:, :1] - second[:, 0]) ** 2 + (first[:, 1:] - second[:, 1]) ** 2))
