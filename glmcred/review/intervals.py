"""Actual against expected for groups of rows, with a 95% interval for their ratio."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.review.sample import Sample

_LOW, _HIGH = 0.025, 0.975
_CLAIMS_FOR_HALF_TRUST = 50


def compare(sample: Sample, codes: Ints, index: pd.Index) -> pd.DataFrame:
    """A row for each entry of `index` that has exposure."""
    exposure, actual, expected = (
        sum_by(codes, values, len(index)) for values in (sample.volume, sample.total, sample.expected)
    )
    low, high = _mean_interval(sample, codes, exposure, actual, expected)
    ends = divide(low, expected), divide(high, expected)
    table = {
        "exposure": exposure,
        "actual": actual,
        "expected": expected,
        "actual_rate": divide(actual, exposure),
        "expected_rate": divide(expected, exposure),
        "ratio": divide(actual, expected),
        "lower": np.minimum(*ends),
        "upper": np.maximum(*ends),
    }
    return pd.DataFrame(table, index=index)[exposure > 0]


def _mean_interval(
    sample: Sample, codes: Ints, exposure: Floats, actual: Floats, expected: Floats
) -> tuple[Floats, Floats]:
    """The interval for the true mean of each group's total."""
    family = sample.family
    # Rates at the wrong level altogether would otherwise misstate every variance.
    rescale = family.power > 0 and family.name != "binomial" and actual.any() and expected.any()
    level = actual.sum() / expected.sum() if rescale else 1.0
    mean = level * expected
    variances = family.variance(level * sample.rate, sample.volume) * sample.volume**2
    unit_variance = sum_by(codes, variances, len(actual))
    dispersion, own_variance = _scatter(sample, codes, variances, actual, expected)
    if not family.has_dispersion:
        dispersion = float(np.fmax(dispersion, 1.0))
        if family.name == "binomial":
            low, high = _clopper_pearson(actual / dispersion, exposure / dispersion)
            return low * exposure, high * exposure
        size = dispersion * divide(unit_variance, mean)
        return _count_interval(actual, size, shift=0.0)

    # Levels differ in the size of their claims, and one with many claims can speak for itself.
    claims = sum_by(codes, sample.total != 0, len(actual))
    trust = claims / (claims + _CLAIMS_FOR_HALF_TRUST)
    freedom = max(len(codes) - np.count_nonzero(exposure), 1)
    variance = dispersion * unit_variance * (stdtrit(freedom, _HIGH) / ndtri(_HIGH)) ** 2

    def blended(power: int) -> Floats:
        """The variance over the mean to this power."""
        pooled = divide(variance, mean**power)
        # Only upwards: a level that has met no large claim yet understates its own variance.
        return pooled + trust * np.maximum(divide(own_variance, actual**power, 0.0) - pooled, 0)

    if family.power == 0:
        margin = ndtri(_HIGH) * np.sqrt(blended(0))
        return actual - margin, actual + margin
    if family.power >= 2:
        # A sum of claim sizes is about gamma, with the same shape whatever its mean.
        shape = divide(np.ones(1), blended(2))
        return divide(actual * shape, gammaincinv(shape, _HIGH)), divide(actual * shape, gammaincinv(shape, _LOW))
    # A total of claims is about a Poisson number of claims of the one size that gives it the same variance.
    return _count_interval(actual, blended(1), shift=0.5)


def _scatter(sample: Sample, codes: Ints, variances: Floats, actual: Floats, expected: Floats) -> tuple[float, Floats]:
    """The dispersion of rows about their group's own level, and each group's sum of squares.

    The dispersion is a ratio of sums. Pearson's mean of ratios would follow the one claim on a day's exposure.
    """
    size = len(actual)
    weight = sample.volume if sample.family.power == 0 else sample.expected
    share = divide(weight, sum_by(codes, weight, size)[codes], 0.0)
    squares = (sample.total - sample.expected - share * (actual - expected)[codes]) ** 2
    # The mean of those squares at dispersion 1, given that each group's level was taken from its own rows.
    anticipated = variances @ (1 - 2 * share) + share**2 @ sum_by(codes, variances, size)[codes]
    identified = anticipated > 1e-9 * variances.sum()
    return float(squares.sum() / anticipated) if identified else np.nan, sum_by(codes, squares, size)


def _count_interval(total: Floats, size: Floats, shift: float) -> tuple[Floats, Floats]:
    """For the mean of `size` times a Poisson count.

    A shift of 0 gives the exact interval (Garwood 1936). One of 0.5 gives Jeffreys's, which leaves out the
    allowance for whole numbers that amounts do not need.
    """
    count = divide(total, size)
    low = np.where(count == 0, 0.0, gammaincinv(count + shift, _LOW))
    return low * size, gammaincinv(count + 1 - shift, _HIGH) * size


def _clopper_pearson(successes: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """The exact interval for a binomial probability (Clopper and Pearson 1934)."""
    failures = trials - successes
    return (
        np.where(successes > 0, betaincinv(successes, failures + 1, _LOW), 0.0),
        np.where(failures > 0, betaincinv(successes + 1, failures, _HIGH), 1.0),
    )
