"""Bands that come from the data: those of equal exposure, of a smooth table, and of a spline, with its knots."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from glmcred.arrays import Floats, Ints, sum_by
from glmcred.errors import ModelError
from glmcred.glm.blocks.sample import Distribution

MOST_GRID_VALUES = 200
"""Up to so many distinct values, a spline's table has a band for each."""
GRID_BANDS = 100
SMOOTH_BANDS = 100
SIDE_BANDS = 20
_EVEN_BANDS = 50
"""Where a spline's bands are wide, they are split as if the range had so many of equal width."""
_OUTLIERS = 0.0005
"""The share of the volume, at each end, that does not count for that range."""


def equal_exposure_edges(distribution: Distribution, bands: int) -> tuple[float, ...]:
    """Round edges for bands of about equal exposure. A value is never split, so there may be fewer bands."""
    values = distribution.values
    if len(values) < 2:
        return ()
    # Rounded, so that the order of summation cannot decide between two equally good cuts.
    below = np.round(np.cumsum(distribution.volume)[:-1] / distribution.volume.sum(), 10)
    slack = 0.01 / bands
    edges = set()
    for share in np.round(np.arange(1, bands) / bands, 10):
        # The cuts that come within 1% of a band's exposure of the exact one; without any, the nearest.
        first, last = np.searchsorted(below, [share - slack, share + slack]).tolist()
        if first == last:
            near = [cut for cut in (first - 1, first) if 0 <= cut < len(below)]
            first = min(near, key=lambda cut: round(abs(below[cut] - share), 10))
            last = first + 1
        edges.add(_roundest(float(values[first]), float(values[last])))
    return tuple(sorted(edges))


def cuts(volume: Floats, most: int) -> Ints:
    """The places at which new bands begin, among rising values with these volumes, for at most `most` bands.

    The bands have equal volume. With more than 30, the k-th cut lies at the share (1 - cos(pi k / most)) / 2 of the
    volume instead, which gives the tails finer bands.
    """
    if len(volume) <= most:
        return np.arange(1, len(volume))
    # A heavy value takes one band only, and leaves the others to the rest.
    for _ in range(20):
        volume = np.minimum(volume, volume.sum() / most)
    shares = np.arange(1, most) / most
    if most > 30:
        shares = (1 - np.cos(np.pi * shares)) / 2
    above = np.searchsorted(np.cumsum(volume) / volume.sum(), shares - 1e-9) + 1
    return np.unique(np.minimum(above, len(volume) - 1))


def fine_edges(distribution: Distribution, most: int) -> tuple[float, ...]:
    """The edges of `cuts`, each moved by up to a fifth of a band to a round number."""
    values = distribution.values
    places = cuts(distribution.volume, most)
    widths = np.diff([0, *places, len(values)])
    slack = np.minimum(widths[:-1], widths[1:]) // 5
    return tuple(map(_roundest, values[places - 1 - slack].tolist(), values[places + slack].tolist()))


def on_prior_edges(edges: tuple[float, ...], prior: Sequence[float], distribution: Distribution) -> tuple[float, ...]:
    """Edges that come from the data, each moved to the nearest of a prior's within half a band's volume.

    A product of tables is split at the edges of both. So last year's table would otherwise gain this year's edges,
    which differ from its own by chance, and grow with every year. An edge stays where the prior has none near. But of
    many bands, it is left out if the prior has edges near both its neighbours.
    """
    values, volume = distribution
    if not (edges and prior) or len(edges) + 1 >= len(values):
        # Where each value has a band, nothing is left to chance.
        return edges
    # An edge's place is the share of the volume below it. Rounded, so that the order of summation decides nothing.
    shares = np.round(np.append(0, np.cumsum(volume)) / volume.sum(), 10)
    places = shares[np.searchsorted(values, edges)]
    prior_places = shares[np.searchsorted(values, prior)]
    halfway = (np.append(0, places) + np.append(places, 1)) / 2
    nearest: list[float | None] = []
    for edge, place, low, high in zip(edges, places, halfway[:-1], halfway[1:], strict=True):
        near = np.flatnonzero((prior_places > low) & (prior_places <= high)).tolist()
        distances = [(abs(prior_places[each] - place), abs(prior[each] - edge), prior[each]) for each in near]
        nearest.append(min(distances)[-1] if distances else None)
    kept = []
    for position, (edge, moved) in enumerate(zip(edges, nearest, strict=True)):
        neighbours = nearest[max(position - 1, 0) : position] + nearest[position + 1 : position + 2]
        if moved is not None:
            kept.append(moved)
        elif len(edges) < SIDE_BANDS or None in neighbours:
            kept.append(edge)
    return tuple(kept)


def _roundest(low: float, high: float) -> float:
    """The number with the fewest digits that is above `low` and at most `high`."""
    magnitude = math.floor(math.log10(max(abs(low), abs(high))))
    for digits in range(-magnitude - 1, 15 - magnitude):
        for candidate in (round(high, digits), round(high - 10.0**-digits, digits)):
            if low < candidate <= high:
                return candidate + 0.0
    return high


def spline_grid(distribution: Distribution, prior: Sequence[float] = ()) -> tuple[tuple[float, ...], Distribution]:
    """The edges of a spline's bands, and each band's mean value and volume. `prior` has a prior's edges."""
    values, volume = distribution
    if len(values) <= MOST_GRID_VALUES:
        return tuple(values[1:].tolist()), distribution
    edges = equal_exposure_edges(distribution, GRID_BANDS)
    edges = on_prior_edges(_with_wide_bands_split(edges, distribution), prior, distribution)
    band = np.searchsorted(edges, values, side="right")
    band_volume = sum_by(band, volume, len(edges) + 1)
    return edges, Distribution(sum_by(band, volume * values, len(edges) + 1) / band_volume, band_volume)


def _with_wide_bands_split(edges: tuple[float, ...], distribution: Distribution) -> tuple[float, ...]:
    """Where exposure is thin, bands of equal exposure are too wide to follow a curve. Only outliers stay in one."""
    values, volume = distribution
    shares = np.round(np.cumsum(volume) / volume.sum(), 10)
    low, high = values[np.searchsorted(shares, [_OUTLIERS, 1 - _OUTLIERS])]
    step = (high - low) / _EVEN_BANDS
    added = []
    for start, end in pairwise(np.clip([low, *edges, high], low, high)):
        if end - start <= 2 * step:
            continue
        targets = np.linspace(start, end, int((end - start) / step) + 1)
        # The band's own ends are edges already, but for the two that part it from the outliers.
        if start > low:
            targets = targets[1:]
        if end < high:
            targets = targets[:-1]
        added += [_roundest(float(target - step / 4), float(target + step / 4)) for target in targets]
    # Of edges without a value between them, one is enough.
    by_place = {int(np.searchsorted(values, edge)): edge for edge in (*added, *edges)}
    kept = [edge for place, edge in sorted(by_place.items()) if 0 < place < len(values)]
    # The narrowest bands join, so that the table grows no longer.
    while len(kept) > GRID_BANDS - 1:
        joint_widths = np.subtract(kept[2:], kept[:-2])
        del kept[1 + int(np.argmin(joint_widths))]
    return tuple(kept)


def natural_spline(grid: Distribution, df: int, column: str) -> Floats:
    """On the grid, `df` curves that with a constant span the natural cubic splines.

    The knots are the grid's ends and the grid values at which the exposure passes 1 / df, 2 / df and so on.
    """
    from scipy.interpolate import CubicSpline

    values, volume = grid
    if len(values) <= df:
        raise ModelError(
            f"'{column}' has {len(values)} distinct values with exposure, too few for a spline with df={df}.",
            "Lower df, or use Factor or Bands.",
            kind="too few values",
            column=column,
        )
    shares = np.round(np.cumsum(volume) / volume.sum(), 10)
    places = np.concatenate([[0], np.searchsorted(shares, np.round(np.arange(1, df) / df, 10)), [len(values) - 1]])
    # Where one value holds much of the exposure, knots that would coincide move on to its neighbours.
    order = np.arange(df + 1)
    places = np.minimum(np.maximum.accumulate(places - order), len(values) - 1 - df) + order
    return np.asarray(CubicSpline(values[places], np.eye(df + 1)[:, 1:], bc_type="natural")(values))
