"""How well rates put risks in order. Tied rates are pooled, so the order of rows never matters.

Rates are ranked within each fold. A fold with many claims is rated by the other folds, which have few, so across
folds even a flat rate would seem to put the risks in the wrong order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.data.levels import compact

LIFT_BANDS = 10
_MOST_POINTS = 500


class Ranked(NamedTuple):
    """One fold's exposure and actual total at each of its rates, from the lowest up."""

    exposure: Floats
    actual: Floats

    @classmethod
    def of(cls, places: Ints, exposure: Floats, actual: Floats) -> "Ranked":
        """From each row's place among the distinct rates."""
        return cls(sum_by(places, exposure, 0), sum_by(places, actual, 0))


def ranks(values: Floats) -> Ints:
    """Each value's place among the distinct ones, from 0. Values that differ by rounding alone are tied."""
    order = np.argsort(values)
    rising = values[order]
    places = np.empty(len(values), dtype=np.intp)
    places[order] = np.append(0, np.cumsum(np.diff(rising) > 1e-12 * np.abs(rising[:-1])))
    return places


def bands_of(volume: Floats, count: int = LIFT_BANDS) -> Ints:
    """For volumes in their order, which of `count` equal shares holds the midpoint of each."""
    midpoint = (np.cumsum(volume) - volume / 2) / volume.sum()
    # Rounded, so that the order of summation cannot move a midpoint across an edge.
    bands: Ints = np.minimum(np.round(midpoint * count, 9).astype(np.intp), count - 1)
    return bands


def equal_shares(places: Ints, volume: Floats, count: int = LIFT_BANDS) -> Ints:
    """Each row's band, from 0 and without gaps. Rows that share a place share a band."""
    band_of_place, _ = compact(bands_of(sum_by(places, volume, 0), count))
    return band_of_place[places]


def numbered(bands: pd.DataFrame) -> pd.DataFrame:
    """The table with its bands numbered from 1."""
    return bands.set_axis(pd.RangeIndex(1, len(bands) + 1, name="band"))


def lorenz(folds: Sequence[Ranked]) -> tuple[pd.DataFrame, float]:
    """The share of the actual total in the cheapest share of each fold's exposure, and the Gini.

    The Gini is one less twice the area under the whole curve; a long curve is thinned only afterwards.
    """
    shares = [np.append(0, np.cumsum(fold.exposure)) for fold in folds]
    shares = [cumulative / cumulative[-1] for cumulative in shares]
    totals = [np.append(0, np.cumsum(fold.actual)) for fold in folds]
    exposure = shares[0]
    actual = totals[0]
    if len(folds) > 1:
        exposure = np.unique(np.concatenate(shares))
        actual = np.zeros(len(exposure))
        for own_shares, own_totals in zip(shares, totals, strict=True):
            actual += np.interp(exposure, own_shares, own_totals)
    actual = divide(actual, actual[-1])
    gini = float(1 - np.diff(exposure) @ (actual[1:] + actual[:-1]))
    drawn = np.arange(len(exposure))
    if len(exposure) > _MOST_POINTS:
        after = np.searchsorted(exposure, np.linspace(0, 1, _MOST_POINTS // 2)[1:-1])
        drawn = np.unique([0, *(after - 1), *after, len(exposure) - 1])
    return pd.DataFrame({"exposure": exposure[drawn], "actual": actual[drawn]}), gini
