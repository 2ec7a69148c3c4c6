"""Actual against expected for groups of rows, with a 95% interval for their ratio."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from glmcred.arrays import Floats, divide
from glmcred.glm.distributions.families import Family
from glmcred.review.validation.sums import Sums, level_of

_LOW, _HIGH = 0.025, 0.975
_CLAIMS_FOR_HALF_TRUST = 50


def compare(sums: Sums, index: pd.Index, family: Family) -> pd.DataFrame:
    """A row for each entry of `index` that has exposure."""
    exposure, actual, expected = sums.exposure, sums.actual, sums.expected
    low, high = _mean_interval(sums, family)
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


def _mean_interval(sums: Sums, family: Family) -> tuple[Floats, Floats]:
    """The interval for the true mean of each group's total."""
    exposure, actual, unit_variance = sums.exposure, sums.actual, sums.variance
    mean = level_of(family, actual.sum(), sums.expected.sum()) * sums.expected
    dispersion, own_variance = scatter(sums, family)
    if not family.has_dispersion:
        dispersion = float(np.fmax(dispersion, 1.0))
        if family.name == "binomial":
            low, high = _clopper_pearson(actual / dispersion, exposure / dispersion)
            return low * exposure, high * exposure
        size = dispersion * divide(unit_variance, mean)
        return _count_interval(actual, size, shift=0.0)

    # Levels differ in the size of their claims, and one with many claims can speak for itself.
    trust = sums.claims / (sums.claims + _CLAIMS_FOR_HALF_TRUST)
    freedom = max(sums.rows.sum() - np.count_nonzero(exposure), 1)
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


def scatter(sums: Sums, family: Family) -> tuple[float, Floats]:
    """The dispersion of rows about their group's own level, and each group's sum of squares.

    The dispersion is a ratio of sums. Pearson's mean of ratios would follow the one claim on a day's exposure.
    """
    per_weight = divide(np.ones(1), sums.exposure if family.power == 0 else sums.expected, 0.0)
    # Each row bears its weight's share of the group's error.
    shared = (sums.actual - sums.expected) * per_weight
    squares = np.maximum(sums.squared_error - 2 * shared * sums.weighted_error + shared**2 * sums.squared_weight, 0)
    squares[sums.rows == 1] = 0
    # The mean of those squares at dispersion 1, given that each group's level was taken from its own rows.
    anticipated = sums.variance @ (1 + sums.squared_weight * per_weight**2) - 2 * sums.weighted_variance @ per_weight
    identified = anticipated > 1e-9 * sums.variance.sum()
    return float(squares.sum() / anticipated) if identified else np.nan, squares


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
