"""Actual against expected for segments of rows, with an interval for their ratio."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from glmcred.arrays import Floats, divide
from glmcred.glm.distributions.families import Family
from glmcred.review.validation.sums import SegmentSums, level_of_experience

_CLAIMS_FOR_HALF_CREDIBILITY = 50
"""With so many claims, a segment's own variance counts as much as that of all segments."""


def ratio_table(sums: SegmentSums, index: pd.Index, family: Family, tail: float = 0.025) -> pd.DataFrame:
    """A row for each entry of `index` that has exposure. The interval leaves out the probability `tail` at each end."""
    low, high = (divide(end, sums.expected) for end in _interval_of_mean(sums, family, tail))
    table = {
        "exposure": sums.exposure,
        "actual": sums.actual,
        "expected": sums.expected,
        "actual_rate": divide(sums.actual, sums.exposure),
        "expected_rate": divide(sums.expected, sums.exposure),
        "ratio": divide(sums.actual, sums.expected),
        # Under the normal family an expected total may be negative.
        "lower": np.minimum(low, high),
        "upper": np.maximum(low, high),
    }
    return pd.DataFrame(table, index=index)[sums.exposure > 0]


def _interval_of_mean(sums: SegmentSums, family: Family, tail: float) -> tuple[Floats, Floats]:
    """The interval for the true mean of each segment's total."""
    actual = sums.actual
    mean = level_of_experience(family, actual.sum(), sums.expected.sum()) * sums.expected
    dispersion, own_variance = dispersion_of(sums, family)
    if family.name == "binomial":
        low, high = _clopper_pearson(actual / dispersion, sums.exposure / dispersion, tail)
        return low * sums.exposure, high * sums.exposure
    if not family.has_dispersion:
        return _poisson_interval(actual, dispersion * divide(sums.variance, mean), tail, shift=0.0)

    # The dispersion is estimated, so the variance is widened from the normal quantile to Student's.
    freedom = max(sums.rows.sum() - np.count_nonzero(sums.exposure), 1)
    variance = dispersion * sums.variance * (stdtrit(freedom, 1 - tail) / ndtri(1 - tail)) ** 2
    # Segments differ in the size of their claims, and one with many claims can speak for itself.
    credibility = sums.claims / (sums.claims + _CLAIMS_FOR_HALF_CREDIBILITY)

    def variance_over_mean(power: int) -> Floats:
        """Variance / mean ** power, between the pooled figure and the segment's own."""
        pooled = divide(variance, mean**power)
        own = divide(own_variance, actual**power, 0.0)
        # Only upwards: a segment that has met no large claim yet understates its own variance.
        return pooled + credibility * np.maximum(own - pooled, 0)

    if family.power == 0:
        margin = ndtri(1 - tail) * np.sqrt(variance_over_mean(0))
        return actual - margin, actual + margin
    if family.power >= 2:
        # A sum of claim sizes is about gamma, with the same shape whatever its mean.
        shape = divide(np.ones(1), variance_over_mean(2))
        return divide(actual * shape, gammaincinv(shape, 1 - tail)), divide(actual * shape, gammaincinv(shape, tail))
    # A total of claims is about a Poisson number of claims of the one size that gives it the same variance.
    return _poisson_interval(actual, variance_over_mean(1), tail, shift=0.5)


def dispersion_of(sums: SegmentSums, family: Family) -> tuple[float, Floats]:
    """The dispersion of rows about their segment's own level, and each segment's sum of squares about that level.

    With e a row's error, w its weight, and E and W their sums in the segment, the sum of squares is
    sum (e - w E / W) ** 2. The dispersion is the ratio of all those sums to their mean at dispersion 1: Pearson's mean
    of ratios would follow the one claim on a day's exposure. A family without a dispersion gets at least 1.
    """
    per_weight = divide(np.ones(1), sums.exposure if family.power == 0 else sums.expected, 0.0)
    error_per_weight = (sums.actual - sums.expected) * per_weight
    squares = (
        sums.squared_error - 2 * error_per_weight * sums.weighted_error + error_per_weight**2 * sums.squared_weight
    )
    squares = np.where(sums.rows == 1, 0.0, np.maximum(squares, 0))
    mean_squares = sums.variance @ (1 + sums.squared_weight * per_weight**2) - 2 * sums.weighted_variance @ per_weight
    # With one row in each segment, nothing is left to estimate it from.
    dispersion = float(squares.sum() / mean_squares) if mean_squares > 1e-9 * sums.variance.sum() else np.nan
    return dispersion if family.has_dispersion else float(np.fmax(dispersion, 1.0)), squares


def _poisson_interval(total: Floats, size: Floats, tail: float, shift: float) -> tuple[Floats, Floats]:
    """The interval for the mean of a total that is `size` times a Poisson count.

    A shift of 0 gives the exact interval (Garwood 1936). One of 0.5 gives Jeffreys's, which leaves out the
    allowance for whole numbers that amounts do not need.
    """
    count = divide(total, size)
    low = np.where(count == 0, 0.0, gammaincinv(count + shift, tail))
    return low * size, gammaincinv(count + 1 - shift, 1 - tail) * size


def _clopper_pearson(successes: Floats, trials: Floats, tail: float) -> tuple[Floats, Floats]:
    """The exact interval for a binomial probability (Clopper and Pearson 1934)."""
    failures = trials - successes
    return (
        np.where(successes > 0, betaincinv(successes, failures + 1, tail), 0.0),
        np.where(failures > 0, betaincinv(successes + 1, failures, 1 - tail), 1.0),
    )
