"""A map's areas as patches of pixels. An area has only a centre, so each pixel goes to the nearest one."""

from dataclasses import dataclass

import numpy as np

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.review.charts.description import AreaMap

PIXEL = 3
"""The side of a pixel, in the drawing's units."""
_MAP_SIZE = (730, 560)
_MOST_PATCHES = 4000


@dataclass(frozen=True, eq=False)
class Patches:
    """Areas that are too small to point at share a patch with their neighbours."""

    areas: Ints
    """The areas that are drawn. A few overseas would leave all the others a speck."""
    patch_of: Ints
    """For each of `areas`."""
    weight: Floats
    """Of each of `areas` within its patch: the volume, and a trifle for those without any."""
    pixels: Ints
    """The patch of each pixel, row by row from the top; `count` where there is none."""
    count: int

    def sizes(self) -> Ints:
        """The number of areas in each patch."""
        return np.bincount(self.patch_of)

    def total(self, values: Floats) -> Floats:
        return sum_by(self.patch_of, np.nan_to_num(values[self.areas]), self.count)

    def mean(self, values: Floats) -> Floats:
        weighted = sum_by(self.patch_of, self.weight * values[self.areas], self.count)
        return weighted / sum_by(self.patch_of, self.weight, self.count)

    def largest_areas(self) -> Ints:
        by_patch_then_weight = np.lexsort((self.weight, self.patch_of))
        return self.areas[by_patch_then_weight][np.cumsum(self.sizes()) - 1]

    def runs(self) -> dict[int, list[tuple[int, int, int]]]:
        """For each patch, the row, first column and length of each of its horizontal runs of pixels."""
        starts = np.flatnonzero(np.diff(self.pixels, axis=1, prepend=-1))
        lengths = np.diff(starts, append=self.pixels.size)
        rows, columns = np.divmod(starts, self.pixels.shape[1])
        runs: dict[int, list[tuple[int, int, int]]] = {}
        for patch, row, column, length in np.array([self.pixels.ravel()[starts], rows, columns, lengths]).T.tolist():
            if patch < self.count:
                runs.setdefault(patch, []).append((row, column, length))
        return runs


def patches_of(picture: AreaMap) -> Patches:
    places = np.array([picture.longitude * picture.squeeze, -picture.latitude]).T
    low, high = np.quantile(places, [0.02, 0.98], axis=0)
    extent = (high - low).max() or np.inf
    areas = np.flatnonzero(((places >= low - extent) & (places <= high + extent)).all(axis=1))
    places = places[areas] - places[areas].min(axis=0)
    places /= (places.max(axis=0) / _MAP_SIZE).max() or 1.0

    patch_of = _grid_squares(places)
    count = int(patch_of.max()) + 1
    sizes = sum_by(patch_of, None, count)
    centres = np.array([sum_by(patch_of, coordinate, count) / sizes for coordinate in places.T]).T
    volume = np.nan_to_num(picture.volume[areas])
    weight = volume + 1e-6 * (volume.mean() or 1.0)
    return Patches(areas, patch_of, weight, _nearest_centres(centres, places.max(axis=0)), count)


def _grid_squares(places: Floats) -> Ints:
    """Each area's square, on the finest grid that does not give too many."""
    side = float(PIXEL)
    while True:
        squares, square_of = np.unique(places // side @ [1, 10_000], return_inverse=True)
        if len(squares) <= _MOST_PATCHES:
            return square_of
        side *= 1.2


def _nearest_centres(centres: Floats, size: Floats) -> Ints:
    """Each pixel's nearest centre, if that is no further than neighbouring centres usually are from each other."""
    from scipy.spatial import KDTree

    tree = KDTree(centres)
    spacing = np.inf
    if len(centres) > 1:
        distances, _ = tree.query(centres, 2)
        spacing = np.quantile(distances[:, 1], 0.9)
    radius = float(np.clip(1.2 * spacing, 2 * PIXEL, 50))
    across = np.arange(-radius, size[0] + radius, PIXEL)
    down = np.arange(-radius, size[1] + radius, PIXEL)
    _, nearest = tree.query(np.stack(np.meshgrid(across, down), axis=-1), distance_upper_bound=radius)
    return np.asarray(nearest)
