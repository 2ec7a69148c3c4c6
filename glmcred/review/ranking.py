"""How well rates put risks in order. Tied rates are pooled, so the order of rows never matters."""

import numpy as np
import pandas as pd

from glmcred.arrays import Floats, Ints, divide
from glmcred.data.levels import compact
from glmcred.review.intervals import compare
from glmcred.review.sample import Sample

LIFT_BANDS = 10
_MOST_POINTS = 500


def ranks(values: Floats) -> Ints:
    """Each value's place among the distinct ones, from 0. Values that differ by rounding alone are tied."""
    distinct, codes = np.unique(values, return_inverse=True)
    apart = ~np.isclose(distinct[1:], distinct[:-1], rtol=1e-12, atol=0)
    places: Ints = np.append(0, np.cumsum(apart))[codes]
    return places


def equal_shares(places: Ints, volume: Floats, count: int) -> Ints:
    """Bands, from 0, of about equal volume. Rows that share a place go to the band of their midpoint."""
    pooled = np.bincount(places, volume)
    midpoint = (np.cumsum(pooled) - pooled / 2) / pooled.sum()
    # Rounded, so that the order of summation cannot move a midpoint across an edge.
    bands = np.minimum(np.round(midpoint * count, 9).astype(np.intp), count - 1)
    return compact(bands)[0][places]


def lorenz(sample: Sample, places: Ints) -> tuple[pd.DataFrame, float]:
    """The share of the actual total against the share of exposure, from the lowest rate up, and the Gini.

    The Gini is one less twice the area under the whole curve; a long curve is thinned only afterwards.
    """
    exposure, actual = (np.append(0, np.cumsum(np.bincount(places, each))) for each in (sample.volume, sample.total))
    exposure, actual = exposure / exposure[-1], divide(actual, actual[-1])
    gini = float(1 - np.diff(exposure) @ (actual[1:] + actual[:-1]))
    curve = pd.DataFrame({"exposure": exposure, "actual": actual})
    if len(curve) > _MOST_POINTS:
        after = np.searchsorted(exposure, np.linspace(0, 1, _MOST_POINTS // 2)[1:-1])
        curve = curve.iloc[np.unique([0, *(after - 1), *after, len(curve) - 1])].reset_index(drop=True)
    return curve, gini


def lift(sample: Sample, places: Ints) -> pd.DataFrame:
    """Actual against expected in bands of equal exposure, numbered from the lowest rates up."""
    bands = equal_shares(places, sample.volume, LIFT_BANDS)
    return compare(sample, bands, pd.RangeIndex(1, int(bands.max()) + 2, name="band"))
