"""The between variance, and the scalar credibility step that it feeds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from glmcred.arrays import Floats, Ints, divide, sum_by
from glmcred.errors import ModelError


@dataclass(frozen=True, eq=False)
class SumsOfSquares:
    """For each parent, the weighted sum of squares between its groups.

    E[squares] = degrees * within variance + divisor * between variance
    """

    squares: Floats
    degrees: Floats
    divisor: Floats

    def pooled(self, within_variance: float, slope: float = 0.0) -> float:
        """The unbiased between variance, so possibly negative (Bühlmann and Gisler 2005, eq. 4.26).

        With `slope`, the within variance is `within_variance` plus that multiple of the between variance.
        """
        degrees = self.degrees.sum()
        return float((self.squares.sum() - degrees * within_variance) / (self.divisor.sum() + degrees * slope))

    def by_parent(self, within_variance: float) -> Floats:
        """The unbiased between variance within each parent that has several groups."""
        several = self.degrees > 0
        return divide(self.squares - self.degrees * within_variance, self.divisor, 0.0)[several]


def squares_between(
    observed: Floats, weight: Floats, parent: Ints | None = None, *, other: Floats | None = None
) -> SumsOfSquares:
    """The sums of squares about each parent's weighted mean; with `other`, the products that give a covariance.

    Without `parent`, all are siblings. Those without weight do not count, but their values must be finite.
    """
    codes = np.zeros(len(weight), dtype=np.intp) if parent is None else parent
    size = int(codes.max()) + 1
    total = sum_by(codes, weight, size)

    def deviation(values: Floats) -> Floats:
        return values - divide(sum_by(codes, weight * values, size), total, 0.0).take(codes)

    first = deviation(observed)
    squares = sum_by(codes, weight * first * (first if other is None else deviation(other)), size)
    degrees = np.maximum(sum_by(codes, weight > 0, size) - 1, 0)
    divisor = total - divide(sum_by(codes, weight * weight, size), total, 0.0)
    return SumsOfSquares(squares * (degrees > 0), degrees, divisor * (degrees > 0))


def squares_about(collective: float, observed: Floats, weight: Floats) -> SumsOfSquares:
    """The sum of squares about a known mean, which costs no degree of freedom."""
    sums = weight @ (observed - collective) ** 2, np.count_nonzero(weight), weight.sum()
    return SumsOfSquares(*(np.array([value], dtype=np.float64) for value in sums))


def between_variance(observed: Floats, weight: Floats, within_variance: float, *, other: Floats | None = None) -> float:
    """The unbiased between variance, so possibly negative. With `other` and the within covariance, the covariance.

    It needs two groups with weight.
    """
    return squares_between(observed, weight, other=other).pooled(within_variance)


def kappa_of(within_variance: float, between_variance: float) -> float:
    return within_variance / between_variance if between_variance > 0 else math.inf


def credibility_of(weight: Floats, kappa: float) -> Floats:
    """The credibility, weight / (weight + kappa)."""
    return weight / (weight + kappa) if kappa > 0 else (weight > 0).astype(np.float64)


def pooling_weight(weight: Floats, kappa: float) -> Floats:
    """What siblings weigh in their parent's mean: their credibility, or in the limit of none their weight."""
    return weight if math.isinf(kappa) else credibility_of(weight, kappa)


def collective_of(observed: Floats, weight: Floats, kappa: float) -> float:
    """The credibility-weighted mean (Bühlmann and Gisler 2005, eq. 4.19)."""
    pooling = pooling_weight(weight, kappa)
    return float(pooling @ observed / pooling.sum())


def iterative_between_variance(
    observed: Floats,
    weight: Floats,
    within_variance: Callable[[float], float],
    start: float,
    *,
    parent: Ints | None = None,
    collective: float | None = None,
) -> float:
    """Bichsel and Straub's estimator: the variance that equals the credibility-weighted spread that it implies.

    It is positive exactly if the unbiased estimate `start` is. `within_variance` is a function of it.
    """

    def implied(between: float) -> float:
        credibility = credibility_of(weight, within_variance(between) / between)
        if collective is None:
            found = squares_between(observed, credibility, parent)
        else:
            found = squares_about(collective, observed, credibility)
        return float(found.squares.sum() / found.degrees.sum())

    return fixed_point(implied, start) if start > 0 else 0.0


def fixed_point(update: Callable[[float], float], start: float) -> float:
    """The positive x = update(x) that repeating `update` leads to from `start`.

    Repetition itself crawls when credibilities are small, so this brackets the point and searches for it.
    """

    @cache
    def change(distance: float) -> float:
        value = start * math.exp(distance)
        return update(value) / value - 1

    if abs(change(0.0)) < 1e-13:
        return start
    from scipy.optimize import brentq

    near = 0.0
    far = float(np.clip(2 * change(0.0), -1, 1))
    while change(near) * change(far) > 0:
        near = far
        far = 2 * far
        if abs(far) > 200:
            raise ModelError(
                "The iteration for the structural parameters was still moving after a change by a factor of "
                f"{math.exp(near):.0e}. Give the variances as numbers."
            )
    return start * math.exp(brentq(change, near, far, xtol=1e-13))


class StructuralVariances(NamedTuple):
    within_variance: float
    between_variance: float
    raw_between_variance: float
    """The estimate before a negative one is set to 0."""
    kappa: float
    """The within variance over the between variance. One that was given holds even where both are 0."""


def collective_error(weight: Floats, variances: StructuralVariances) -> float:
    """The variance of the estimated collective: the between variance over the sum of the credibilities."""
    if math.isinf(variances.kappa):
        return variances.within_variance / float(weight.sum())
    return variances.between_variance / float(credibility_of(weight, variances.kappa).sum())


class CredibilityEstimates(NamedTuple):
    """The collective, and each group's credibility, estimate and mean squared error."""

    collective: float
    credibility: Floats
    estimate: Floats
    mse: Floats


def shrink(
    observed: Floats, weight: Floats, variances: StructuralVariances, collective: float | None = None
) -> CredibilityEstimates:
    """The Bühlmann-Straub estimates and their errors (Bühlmann and Gisler 2005, eq. 4.10, 4.11, 4.19, 4.21)."""
    kappa = variances.kappa
    credibility = credibility_of(weight, kappa)
    mse = variances.between_variance * (1 - credibility)
    if collective is None:
        collective = collective_of(observed, weight, kappa)
        mse += (1 - credibility) ** 2 * collective_error(weight, variances)
    return CredibilityEstimates(collective, credibility, credibility * observed + (1 - credibility) * collective, mse)
