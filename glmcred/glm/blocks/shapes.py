"""The shapes of a shrunk table: covariance matrices that say which of its rows should be alike.

Each is centred on the volume-weighted mean, and scaled so that the plain mean of its diagonal, over the rows with
volume, is 1. Its variance is then a variance between rows. The solver takes a shape as D diag(d) D': see `Penalty`.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from glmcred.arrays import Bools, Floats, pieces
from glmcred.glm.solver.penalty import Penalty

RANGES = {"near": 0.05, "far": 0.3}
"""The distances at which a correlation has fallen to 1 / e, as shares of the largest distance."""
KNOTS = {"near": 200, "far": 60}
"""On a large map, the number of points that carry each shape."""
_CURVE_WAVES = 20
"""Beside steps, a curve keeps only its longest waves. The others have a ten-thousandth of its variance."""
_NEGLIGIBLE = 1e-12
"""A smaller share of a shape's variance is rounding error."""


class Neighbours(NamedTuple):
    """The shapes that a table's first rows have from their order, or from their places on a map."""

    basis: Floats
    """An orthonormal basis of those rows, whose directions also carry the shape "own"."""
    further: Floats
    """Directions that the shapes need beside that basis."""
    shapes: Mapping[str, Floats]
    """For each shape, the variance of each direction of the basis, and then of each further one."""


NO_NEIGHBOURS = Neighbours(np.empty((0, 0)), np.empty((0, 0)), {})


def one_way_penalty(neighbours: Neighbours, volume: Floats, all_have_own: bool) -> Penalty | None:
    """The neighbours' shapes, and "own". None if the data can show none of them.

    The rows beyond the neighbours, such as that for missing values, always have the shape "own". In the other shapes
    they lie at the mean; but those without data, such as the row for unseen areas, could be anywhere, and so are as
    uncertain as an average row.
    """
    count, further = neighbours.further.shape
    has_data = volume > 0
    # The directions: the basis, one for each row beyond the neighbours, and the further ones.
    directions = np.zeros((len(volume), len(volume) + further))
    directions[:, : len(volume)] = linalg.block_diag(neighbours.basis, np.eye(len(volume) - count))
    directions[:count, len(volume) :] = neighbours.further
    size = np.square(directions[has_data]).mean(axis=0)
    directions -= volume @ directions / volume.sum()
    centred_size = np.square(directions[has_data]).mean(axis=0)

    shapes = {}
    for name, variances in neighbours.shapes.items():
        variances = np.insert(variances, count, np.zeros(len(volume) - count))
        if variances @ centred_size > _NEGLIGIBLE * variances.max():
            shapes[name] = variances / (variances @ centred_size)
            shapes[name][count : len(volume)] = ~has_data[count:]
    own = np.zeros(directions.shape[1])
    own[0 if all_have_own or not shapes else count : len(volume)] = 1
    if own @ centred_size > _NEGLIGIBLE * (own @ size):
        shapes["own"] = own / (own @ centred_size)
    if not shapes:
        return None
    in_use: Bools = np.any(list(shapes.values()), axis=0)
    return Penalty((directions[:, in_use],), {name: variances[in_use] for name, variances in shapes.items()})


def ordered_shapes(names: Collection[str], volume: Floats) -> Neighbours:
    """Those of "trend", "curve" and "steps" that are named, for bands with these volumes, evenly spaced by rank."""
    count = len(volume)
    if not volume.any():
        return NO_NEIGHBOURS
    rank = np.linspace(0, 1, count)
    further = {}
    if "trend" in names:
        further["trend"] = (rank - np.average(rank, weights=volume))[:, None]
    if "curve" in names and np.count_nonzero(volume) > 2:
        waves = _curve_waves(count)
        if "steps" in names:
            waves = waves[:, :_CURVE_WAVES]
        line = np.column_stack([np.ones(count), rank])
        further["curve"] = waves - line @ np.linalg.solve(line.T * volume @ line, line.T * volume @ waves)

    # Each further direction belongs to one shape, and gets a variance of 1 from it.
    owners = np.array([name for name, columns in further.items() for _ in columns.T], dtype=object)
    shapes = {name: np.concatenate([np.zeros(count), owners == name]) for name in further}
    basis: Floats = np.eye(count)
    if "steps" in names:
        variances, basis = _eigenvectors(_centred(np.minimum.outer(rank, rank), volume))
        shapes["steps"] = np.concatenate([variances, np.zeros(len(owners))])
    return Neighbours(basis, np.hstack([np.empty((count, 0)), *further.values()]), shapes)


@lru_cache(maxsize=128)
def _curve_waves(count: int) -> Floats:
    """A root of a second-order random walk on `count` bands, less its straight line. The longest waves come first."""
    differences = np.diff(np.eye(count), 2, axis=0)
    _, sizes, waves = linalg.svd(differences, full_matrices=False)
    return np.asarray((waves.T / sizes)[:, ::-1])


def spatial_shapes(points: Floats, volume: Floats) -> Neighbours:
    """The shapes "near" and "far", for areas at these points with these volumes.

    The basis is the eigenvectors of "near". They nearly are those of "far" too, so only among the longest waves does
    "far" get directions of its own. Of the shorter waves it keeps the variances, and drops the correlations.
    """
    if not volume.any():
        return NO_NEIGHBOURS
    distances = _distances(points, points)
    near, basis = _eigenvectors(_centred(np.exp(-distances / RANGES["near"]), volume))
    far = _centred(np.exp(-distances / RANGES["far"]), volume) @ basis
    longest = slice(KNOTS["far"])
    of_long_waves, rotation = _eigenvectors(basis[:, longest].T @ far[:, longest])
    of_short_waves = np.where(near > 0, np.einsum("ij,ij->j", basis, far).clip(0), 0)
    of_short_waves[longest] = 0
    shapes = {
        "near": np.concatenate([near, np.zeros(len(of_long_waves))]),
        "far": np.concatenate([of_short_waves, of_long_waves]),
    }
    return Neighbours(basis, basis[:, longest] @ rotation, shapes)


def _centred(shape: Floats, volume: Floats) -> Floats:
    """The covariance of the rows' values less their volume-weighted mean."""
    share = volume / volume.sum()
    mean = shape @ share
    return np.asarray(shape - mean - mean[:, None] + mean @ share)


def _eigenvectors(shape: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of a shape whose entries are at most about 1, the largest first; and its eigenvectors."""
    values, vectors = linalg.eigh(shape, driver="evd")
    values[values < _NEGLIGIBLE * len(shape)] = 0
    return values[::-1], vectors[:, ::-1]


def on_plane(coordinates: Floats) -> Floats:
    """Longitudes and latitudes as points whose largest distance is 1."""
    longitude, latitude = coordinates.T
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1:
        # The areas lie on both sides of the date line.
        longitude = longitude % 360
    points = np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])
    # The largest distance lies between two of the points that are outermost in some direction.
    angles = np.radians(np.arange(360))
    outermost = points[np.unique([np.argmax(points @ [np.cos(angle), np.sin(angle)]) for angle in angles])]
    return np.asarray(points / (_distances(outermost, outermost).max() or 1.0))


def spatial_columns(points: Floats, name: str) -> Floats:
    """Columns C such that C C' is about the spatial shape of that name: Nyström's approximation from a few knots."""
    knots = _knots(points, KNOTS[name])
    distance = RANGES[name]
    factor = linalg.cholesky(np.exp(-_distances(knots, knots) / distance) + 1e-9 * np.eye(len(knots)), lower=True)
    whitening = linalg.solve_triangular(factor, np.eye(len(knots)), lower=True).T
    return np.vstack([np.exp(-_distances(points[run], knots) / distance) @ whitening for run in pieces(len(points), 8)])


def _knots(points: Floats, count: int) -> Floats:
    """At most `count` knots. Each lies as far as can be from the earlier ones, and then moves to its areas' middle."""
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
